title: "Table 2: the proposed method by type of sound"
parts: [timit, ptdb, sqam]
overrides: +metric.llr.order=14 +metric.itakura_saito.order=14 +metric.cepstral_distance.order=14
metrics: [ser, seg_snr, llr, itakura_saito, cepstral_distance]
sweep:
  - method: {Prop.: solver=abdelmalek}
    iterations: {1: solver.n_iter=1, 5: solver.n_iter=5, 10: solver.n_iter=10, 15: solver.n_iter=15, 20: solver.n_iter=20}
rows: [metric, voice]
columns: [iterations]
notes:
  - The printed SER is 10 ln of the ratio, so it is also given divided by ln 10, in true dB.
  - The printed CEP is on an unknown scale, which cannot be that of eq. 30.
published:
  divide: {ser: 2.302585}
  columns: [1, 5, 10, 15, 20]
  rows:
    ser / Speech M: [24.0, 40.2, 40.3, 39.2, 38.3]
    ser / Speech F: [25.0, 41.4, 40.3, 39.0, 38.3]
    ser / Music: [24.3, 40.6, 39.4, 37.8, 36.6]
    seg_snr / Speech M: [0.53, 0.19, 0.41, 0.51, 0.59]
    seg_snr / Speech F: [0.50, 0.20, 0.38, 0.47, 0.52]
    seg_snr / Music: [0.49, 0.27, 0.39, 0.56, 0.57]
    llr / Speech M: [6.0e-3, 2.8e-3, 2.3e-3, 2.4e-3, 2.4e-3]
    llr / Speech F: [5.0e-3, 2.5e-3, 2.1e-3, 2.3e-3, 2.5e-3]
    llr / Music: [0.62, 0.63, 0.64, 0.64, 0.64]
    itakura_saito / Speech M: [0.04, 0.02, 0.02, 0.03, 0.03]
    itakura_saito / Speech F: [0.04, 0.02, 0.02, 0.03, 0.03]
    itakura_saito / Music: [1.81, 1.77, 1.78, 1.78, 1.79]
    cepstral_distance / Speech M: [3.5e-3, 1.5e-3, 1.2e-3, 1.4e-3, 1.5e-3]
    cepstral_distance / Speech F: [2.7e-3, 1.3e-3, 1.4e-3, 1.5e-3, 1.7e-3]
    cepstral_distance / Music: [0.14, 0.15, 0.15, 0.15, 0.15]
claims:
  - {text: 5 iterations beat 1, metrics: [ser], each: [voice], better: {iterations: 5}, than: {iterations: 1}}
  - text: More than 5 iterations gain nothing
    metrics: [ser]
    each: [voice]
    better: {iterations: 5}
    than: {iterations: [10, 15, 20]}
    ties: true
  - text: 5 iterations reach the printed 40, which is 17.4 dB
    metrics: [ser]
    each: [voice]
    better: {iterations: 5}
    threshold: 17.37
  - text: Speech is reconstructed better than music
    metrics: [ser, llr, itakura_saito, cepstral_distance]
    where: {iterations: 5}
    better: {sound: Speech}
    than: {sound: Music}
