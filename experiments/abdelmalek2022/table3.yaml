title: "Table 3: the proposed method by database"
parts: [timit, ptdb, sqam]
overrides: +metric.llr.order=14 +metric.itakura_saito.order=14 +metric.cepstral_distance.order=14
metrics: [ser, seg_snr, llr, itakura_saito, cepstral_distance]
sweep:
  - method: {Prop.: solver=abdelmalek}
    iterations: {1: solver.n_iter=1, 5: solver.n_iter=5, 10: solver.n_iter=10, 15: solver.n_iter=15, 20: solver.n_iter=20}
rows: [metric, data]
columns: [iterations]
notes:
  - The printed SER is 10 ln of the ratio, so it is also given divided by ln 10, in true dB.
  - The printed CEP is on an unknown scale, which cannot be that of eq. 30.
published:
  divide: {ser: 2.302585}
  columns: [1, 5, 10, 15, 20]
  rows:
    ser / TIMIT: [22.1, 41.5, 42.5, 42.4, 42.0]
    ser / PTDB: [26.8, 40.1, 38.1, 35.9, 34.6]
    ser / SQAM: [24.3, 40.6, 39.4, 37.8, 36.6]
    seg_snr / TIMIT: [0.52, -0.03, 0.11, 0.18, 0.24]
    seg_snr / PTDB: [0.51, 0.42, 0.68, 0.81, 0.87]
    seg_snr / SQAM: [0.49, 0.27, 0.39, 0.57, 0.57]
    llr / TIMIT: [5.1e-3, 3.5e-3, 3.7e-3, 4.1e-3, 4.4e-3]
    llr / PTDB: [5.9e-3, 1.8e-3, 0.8e-3, 0.6e-3, 0.6e-3]
    llr / SQAM: [0.62, 0.63, 0.64, 0.64, 0.64]
    itakura_saito / TIMIT: [0.05, 0.02, 0.02, 0.02, 0.03]
    itakura_saito / PTDB: [0.04, 0.02, 0.03, 0.03, 0.03]
    itakura_saito / SQAM: [1.81, 1.77, 1.78, 1.78, 1.79]
    cepstral_distance / TIMIT: [3.8e-3, 1.5e-3, 1.3e-3, 1.6e-3, 1.8e-3]
    cepstral_distance / PTDB: [2.4e-3, 1.3e-3, 1.3e-3, 1.4e-3, 1.4e-3]
    cepstral_distance / SQAM: [0.14, 0.15, 0.15, 0.15, 0.15]
claims:
  - text: TIMIT is reconstructed better than PTDB
    metrics: [ser]
    where: {iterations: 5}
    better: {data: TIMIT}
    than: {data: PTDB}
