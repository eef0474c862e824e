title: "Fig. 8: segSNR and the LPC distances against iterations"
parts: [timit, ptdb, sqam]
overrides: +metric.llr.order=14 +metric.itakura_saito.order=14 +metric.cepstral_distance.order=14
metrics: [ser, seg_snr, llr, itakura_saito, cepstral_distance]
show: [seg_snr, llr, cepstral_distance, itakura_saito]
sweep:
  - method: {Prop.: solver=abdelmalek, LGLA: solver=legla, RTISI: solver=rtisi}
    iterations: {1: solver.n_iter=1, 5: solver.n_iter=5, 10: solver.n_iter=10, 15: solver.n_iter=15, 20: solver.n_iter=20}
  - method: {SPSI: solver=spsi, RTPGHI: solver=rtpghi}
    iterations: {1: ""}
where: {sound: [Speech, Other]}
rows: [metric, method]
columns: [iterations]
figure: {kind: lines, panels: metric, series: method}
notes: ["Music is left out, as in the paper."]
claims:
  - text: The LLR is worse at 20 iterations than at 5
    metrics: [llr]
    where: {method: Prop.}
    better: {iterations: 5}
    than: {iterations: 20}
