title: "Table 1: denoising the clarinet"
parts: [clarinet]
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
    Wiener: [11.5, 35.7, 18.0, 44.3, 25.5, 37.3]
    GLA: [10.2, 39.9, 16.6, 45.9, 24.7, 44.9]
    PU (oracle onsets): [-1.5, 20.0, -1.6, 31.6, -0.6, 34.0]
    Proposed: [11.7, 36.9, 18.4, 44.6, 25.8, 45.0]
    Oracle: [15.3, 42.9, 22.2, 47.6, 29.7, 30.2]
claims:
  - {text: PU is worst, each: [snr], better: {method: [Wiener, GLA, Proposed]}, than: {method: PU (oracle onsets)}}
  - {text: GLA does not improve the SDR, metrics: [sdr], each: [snr], better: {method: Wiener}, than: {method: GLA}, ties: true}
  - text: The proposed method is no worse than Wiener
    each: [snr]
    better: {method: Proposed}
    than: {method: Wiener}
    ties: true
  - text: The proposed method has the highest SDR
    metrics: [sdr]
    each: [snr]
    better: {method: Proposed}
    than: {method: [Wiener, GLA, PU (oracle onsets)]}
