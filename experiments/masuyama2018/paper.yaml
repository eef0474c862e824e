citation: >-
  Masuyama, Yatabe and Oikawa, "Model-based phase recovery of spectrograms via optimization on Riemannian
  manifolds", 2018
overrides: task=denoising stft=masuyama dataset.sr=44100 save_audio=2
parts:
  clarinet:
    label: clarinet
    corpus: kitamura
    overrides: dataset.where={instrument:clarinet}
    synthetic: dataset.kinds=[instrument] dataset.rate=44100 dataset.count=4
  piano:
    label: piano
    corpus: kitamura
    overrides: dataset.where={instrument:piano}
    synthetic: dataset.kinds=[instrument] dataset.rate=44100 dataset.count=4 dataset.seed=1
not_measured:
  fig1: A diagram of Riemannian gradient descent.
  fig2: A diagram of PU and the proposed method.
