title: "Fig. 4: spectrograms of the oboe"
parts: [oboe]
overrides: task.magnitude=degraded
metrics: [lsd, ub_lsd]
sweep:
  - method:
      FLIP: solver=flip
      GL: solver=gla solver.n_iter=100
      STFTPI: solver=stftpi
      Prop: solver=hosoda
rows: [metric]
columns: [method]
figure: {kind: spectrograms}
