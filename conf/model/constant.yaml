# No network: every bin advances at its centre frequency, and has the delay of the window's centre.
rule: constant
