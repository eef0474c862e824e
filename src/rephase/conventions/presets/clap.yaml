# The front end of LAION's CLAP without fusion
base: panns
sr: 48000
hop_length: 480
