title: "Fig. 3: spectrograms of the scale"
parts: [scale]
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
