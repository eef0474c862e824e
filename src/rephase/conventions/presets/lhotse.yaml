# lhotse.Fbank: Kaldi's fbank with high_freq=-400 and snip_edges=false
base: kaldi
framing: unsnipped
pad_mode: symmetric
fmax: -400
