title: "Fig. 6: waveforms and unwrapped phases"
parts: [timit, ptdb, sqam]
overrides: +metric.llr.order=14 +metric.itakura_saito.order=14 +metric.cepstral_distance.order=14
metrics: [ser, seg_snr, llr, itakura_saito, cepstral_distance]
show: [ser]
sweep:
  - method:
      Prop.: solver=abdelmalek solver.n_iter=5
      LGLA: solver=legla solver.n_iter=5
      RTISI: solver=rtisi solver.n_iter=5
      SPSI: solver=spsi
      RTPGHI: solver=rtpghi
      Prop., 1 iteration: solver=abdelmalek solver.n_iter=1
rows: [method]
columns: [data]
figure: {kind: waveforms, seconds: 0.032}
notes: ["The picture is the first file's loudest 32 ms. The table is the SER in dB."]
