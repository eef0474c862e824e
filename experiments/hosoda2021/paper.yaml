citation: >-
  Hosoda, Kawamura and Iiguni, "Phase reconstruction for artificial bandwidth extension toward musical
  instrument sound signal", 2021
overrides: task=bandwidth_extension stft=hosoda dataset.sr=16000 save_audio=2
parts:
  scale: {label: synthetic scale, overrides: dataset=scale dataset.count=8}
  oboe:
    label: Oboe
    corpus: sqam
    overrides: dataset.where={instrument:oboe}
    synthetic: dataset.kinds=[instrument]
  trombone:
    label: Trombone
    corpus: sqam
    overrides: dataset.where={instrument:trombone}
    synthetic: dataset.kinds=[instrument] dataset.seed=1
  flute:
    label: Flute
    corpus: sqam
    overrides: dataset.where={instrument:flute}
    synthetic: dataset.kinds=[instrument] dataset.seed=2
not_measured:
  fig1: A diagram of bandwidth extension.
  fig2: An illustration of an oboe's spectrum.
