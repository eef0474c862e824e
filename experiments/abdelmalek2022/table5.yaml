title: "Table 5: seconds of computation for one second of sound"
parts: [timit, ptdb, sqam]
overrides: workers=1 save_audio=0
metrics: [real_time_factor]
sweep:
  - method: {Prop.: solver=abdelmalek, LGLA: solver=legla, RTISI: solver=rtisi}
    iterations: {1: solver.n_iter=1, 5: solver.n_iter=5, 10: solver.n_iter=10, 15: solver.n_iter=15, 20: solver.n_iter=20}
  - method: {SPSI: solver=spsi, RTPGHI: solver=rtpghi}
    iterations: {1: ""}
rows: [method, khz]
columns: [iterations]
notes: ["Measured on one thread. The paper's times are from another machine and other implementations."]
published:
  columns: [1, 5, 10, 15, 20]
  rows:
    Prop. / 16: [0.071, 0.081, 0.093, 0.111, 0.125]
    Prop. / 44.1: [0.428, 0.458, 0.501, 0.539, 0.594]
    Prop. / 48: [0.488, 0.523, 0.573, 0.614, 0.666]
    LGLA / 16: [0.239, 1.092, 2.150, 3.208, 4.262]
    LGLA / 44.1: [0.748, 3.605, 7.349, 10.853, 14.458]
    LGLA / 48: [0.691, 3.309, 6.533, 9.910, 13.125]
    RTISI / 16: [0.077, 0.079, 0.100, 0.110, 0.123]
    RTISI / 44.1: [0.417, 0.451, 0.494, 0.533, 0.574]
    RTISI / 48: [0.486, 0.517, 0.560, 0.599, 0.665]
    SPSI / 16: [0.018]
    SPSI / 44.1: [0.022]
    SPSI / 48: [0.050]
    RTPGHI / 16: [0.023]
    RTPGHI / 44.1: [0.034]
    RTPGHI / 48: [0.036]
claims:
  - text: SPSI and RTPGHI are faster than 5 iterations of the others
    better: {method: [SPSI, RTPGHI]}
    than: {method: [Prop., LGLA, RTISI], iterations: 5}
  - {text: It is faster than LGLA, where: {iterations: 5}, better: {method: Prop.}, than: {method: LGLA}}
  - {text: It is no slower than RTISI, where: {iterations: 5}, better: {method: Prop.}, than: {method: RTISI}, ties: true}
