citation: >-
  Thien, Wakabayashi, Iwai and Nishiura, "Inter-frequency phase difference for phase reconstruction using deep
  neural networks and maximum likelihood", 2023
overrides: stft=thien dataset.sr=16000 save_audio=15
parts:
  timit: {label: TIMIT, corpus: timit, subfolder: test, synthetic: "dataset.kinds=[speech]"}
groups:
  voice: {men: {sex: M}, women: {sex: F}}
training:
  corpus: timit
  paper: stft=thien dataset.sr=16000 model=gated_mlp
  cpu: stft=thien dataset.sr=16000 model=gated_mlp_band trainer.max_time=00:01:00:00
  smoke: stft=thien dataset.sr=16000 model=gated_mlp_band model.network.units=16 trainer=debug logger=none
not_measured:
  fig1: An illustration of the IF and the GD.
  fig2: A diagram of the two stages.
  fig3: An illustration of a window at two positions.
  fig4: An illustration of the GD's normalisation.
  fig5: An illustration of a changed phase in one frame.
  fig6: An illustration of a changed phase in the overlap-add.
  fig7: An illustration of the IFPD.
  fig10: A listening test. `rephase listen build --protocol bs1116` makes one.
