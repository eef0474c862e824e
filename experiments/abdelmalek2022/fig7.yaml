title: "Fig. 7: SER in dB against iterations"
parts: [timit, ptdb, sqam]
overrides: +metric.llr.order=14 +metric.itakura_saito.order=14 +metric.cepstral_distance.order=14
metrics: [ser, seg_snr, llr, itakura_saito, cepstral_distance]
show: [ser]
sweep:
  - method: {Prop.: solver=abdelmalek, LGLA: solver=legla, RTISI: solver=rtisi}
    iterations: {1: solver.n_iter=1, 5: solver.n_iter=5, 10: solver.n_iter=10, 15: solver.n_iter=15, 20: solver.n_iter=20}
  - method: {SPSI: solver=spsi, RTPGHI: solver=rtpghi}
    iterations: {1: ""}
rows: [sound, method]
columns: [iterations]
figure: {kind: lines, panels: sound, series: method}
claims:
  - text: SPSI and RTPGHI beat one iteration of it
    each: [sound]
    where: {iterations: 1}
    better: {method: [SPSI, RTPGHI]}
    than: {method: Prop.}
  - text: It beats LGLA and RTISI below 10 iterations
    each: [sound]
    where: {iterations: [1, 5]}
    better: {method: Prop.}
    than: {method: [LGLA, RTISI]}
  - text: RTISI needs 15 iterations to match its 5
    each: [sound]
    better: {method: Prop., iterations: 5}
    than: {method: RTISI, iterations: [5, 10]}
  - text: Every iterative method is better at 5 iterations than at 20
    each: [sound]
    where: {method: [Prop., LGLA, RTISI]}
    better: {iterations: 5}
    than: {iterations: 20}
