title: "Fig. 5: SER by type of sound and by database, at 5 iterations"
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
rows: [method]
columns: [data]
intervals: true
figure: {kind: bars, x: [voice, data], series: method}
claims:
  - {text: It beats all four others, each: [data], better: {method: Prop.}, than: {method: [LGLA, RTISI, SPSI, RTPGHI]}}
  - {text: Male voices are reconstructed best, where: {method: Prop.}, better: {voice: Speech M}, than: {voice: [Speech F, Music]}}
