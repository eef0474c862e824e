# ASTFeatureExtractor of Hugging Face's transformers: Kaldi's fbank with a Hann window, less AudioSet's mean,
# over twice its standard deviation.
base: kaldi
window: hann
window_symmetry: symmetric
n_mels: 128
mean: -4.2677393
std: 9.1379948
