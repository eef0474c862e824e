title: "Table 2: denoising the piano"
parts: [piano]
metrics: [sdr, ops]
sweep:
  - snr: {-10 dB: task.snr=-10, 0 dB: task.snr=0, 10 dB: task.snr=10}
    method:
      Wiener: solver=observed
      GLA: solver=gla solver.n_iter=500
      PU (oracle onsets): solver=pu task.phase=oracle_onsets
      Proposed: solver=riemannian
      Oracle: solver=observed task.phase=oracle
rows: [method]
columns: [snr, metric]
intervals: true
figure: {kind: bars, x: [snr], series: method}
notes:
  - Every row starts from the oracle Wiener filter's magnitude.
  - OPS varies by tens between notes, and by several points with the recording's level.
published:
  columns: [-10 dB / sdr, -10 dB / ops, 0 dB / sdr, 0 dB / ops, 10 dB / sdr, 10 dB / ops]
  rows:
    Wiener: [10.9, 36.7, 17.1, 49.1, 24.1, 48.2]
    GLA: [9.3, 36.6, 15.9, 49.4, 23.1, 48.4]
    PU (oracle onsets): [-1.3, 20.5, 1.1, 38.9, 1.2, 41.6]
    Proposed: [10.9, 37.9, 17.1, 49.4, 24.1, 48.6]
    Oracle: [14.7, 47.2, 21.2, 40.2, 28.2, 30.6]
claims:
  - {text: PU is worst, each: [snr], better: {method: [Wiener, GLA, Proposed]}, than: {method: PU (oracle onsets)}}
  - {text: GLA does not improve the SDR, metrics: [sdr], each: [snr], better: {method: Wiener}, than: {method: GLA}, ties: true}
  - text: The proposed method is no worse than Wiener
    each: [snr]
    better: {method: Proposed}
    than: {method: Wiener}
    ties: true
  - text: The proposed method has the highest OPS
    metrics: [ops]
    each: [snr]
    better: {method: Proposed}
    than: {method: [Wiener, GLA, PU (oracle onsets)]}
