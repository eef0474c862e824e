title: "Fig. 9: computation time against iterations"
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
figure: {kind: lines, panels: khz, title: "{} kHz", series: method, log: true}
