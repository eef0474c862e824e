title: "Table 4: the five methods by type of sound, at 5 iterations"
parts: [timit, ptdb, sqam]
overrides: +metric.llr.order=14 +metric.itakura_saito.order=14 +metric.cepstral_distance.order=14
metrics: [ser, seg_snr, llr, itakura_saito, cepstral_distance]
sweep:
  - method:
      Prop.: solver=abdelmalek solver.n_iter=5
      LGLA: solver=legla solver.n_iter=5
      RTISI: solver=rtisi solver.n_iter=5
      SPSI: solver=spsi
      RTPGHI: solver=rtpghi
      Stream (ours): solver=stream solver.look_ahead=0
rows: [voice, method]
columns: [metric]
notes:
  - Stream (ours) is not in the paper. It is the shipped model with no look-ahead, as the proposed method has none.
  - The printed SER is 10 ln of the ratio, so it is also given divided by ln 10, in true dB.
  - The printed CEP is on an unknown scale, which cannot be that of eq. 30.
published:
  divide: {ser: 2.302585}
  columns: [ser, seg_snr, llr, itakura_saito, cepstral_distance]
  rows:
    Speech M / Prop.: [40.19, 0.19, 2.8e-3, 0.02, 1.5e-3]
    Speech M / LGLA: [15.45, 1.74, 6.3e-3, 0.11, 5.2e-3]
    Speech M / RTISI: [39.00, -2.72, 0.5e-3, 0.01, 1.8e-3]
    Speech M / SPSI: [34.11, 0.68, 0.1e-3, 0.01, 1.0e-3]
    Speech M / RTPGHI: [31.47, 0.33, 0.8e-3, 0.01, 1.4e-3]
    Speech F / Prop.: [41.38, 0.20, 2.5e-3, 0.02, 1.3e-3]
    Speech F / LGLA: [16.41, 0.48, 10.6e-3, 0.10, 6.2e-3]
    Speech F / RTISI: [40.19, -0.71, 1.1e-3, 0.01, 2.4e-3]
    Speech F / SPSI: [35.07, 0.82, 2.3e-3, 0.01, 1.8e-3]
    Speech F / RTPGHI: [32.50, 0.63, 2.0e-3, 0.01, 2.3e-3]
    Music / Prop.: [40.62, 0.27, 0.63, 1.77, 0.15]
    Music / LGLA: [14.97, 2.47, 0.90, 2.68, 0.21]
    Music / RTISI: [38.25, 0.01, 0.79, 1.78, 0.21]
    Music / SPSI: [33.48, 1.57, 0.74, 2.22, 0.22]
    Music / RTPGHI: [28.00, 1.28, 0.74, 2.35, 0.20]
claims:
  - {text: It beats LGLA, metrics: [ser], each: [voice], better: {method: Prop.}, than: {method: LGLA}}
  - {text: It beats RTISI, metrics: [ser], each: [voice], better: {method: Prop.}, than: {method: RTISI}}
  - {text: It beats SPSI, metrics: [ser], each: [voice], better: {method: Prop.}, than: {method: SPSI}}
  - {text: It beats RTPGHI, metrics: [ser], each: [voice], better: {method: Prop.}, than: {method: RTPGHI}}
