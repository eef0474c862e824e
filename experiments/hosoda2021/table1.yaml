title: "Table I: LSD on the scale from C5 to C6"
parts: [scale]
metrics: [lsd, ub_lsd]
sweep:
  - method:
      FLIP: solver=flip
      GL: solver=gla solver.n_iter=100
      STFTPI: solver=stftpi
      Prop: solver=hosoda
      FLIP as in the code: solver=flip solver.skip_edge=true
rows: [metric]
columns: [method]
notes:
  - The eight signals differ in their random phases, which allows a paired test.
  - FLIP is eq. 15. The last column mirrors one bin lower, as the authors' code does.
published:
  columns: [FLIP, GL, STFTPI, Prop, FLIP as in the code]
  rows:
    lsd: [17.83, 3.18, 4.60, 2.22, 17.83]
    ub_lsd: [25.13, 4.36, 6.39, 3.06, 25.13]
claims:
  - {text: "GL, STFTPI and Prop beat FLIP", better: {method: [GL, STFTPI, Prop]}, than: {method: FLIP}}
  - {text: Prop beats STFTPI, better: {method: Prop}, than: {method: STFTPI}}
  - {text: Prop is best, better: {method: Prop}, than: {method: [FLIP, GL, STFTPI]}}
