title: "Table II: LSD on instruments, with a degraded upper band"
parts: [oboe, trombone, flute]
overrides: task.magnitude=degraded
metrics: [lsd, ub_lsd]
sweep:
  - method:
      FLIP: solver=flip
      GL: solver=gla solver.n_iter=100
      STFTPI: solver=stftpi
      Prop: solver=hosoda
      Prop without discrimination: solver=hosoda solver.harmonic_discrimination=false
      True phase: solver=observed task.phase=oracle
rows: [data, metric]
columns: [method]
notes: ["The paper's 10.63 for the flute is probably a misprint: every other UB-LSD is 1.41 times its WB-LSD."]
published:
  columns: [FLIP, GL, STFTPI, Prop]
  rows:
    Oboe / lsd: [8.17, 9.99, 8.07, 7.52]
    Oboe / ub_lsd: [11.53, 14.10, 11.38, 10.62]
    Trombone / lsd: [10.09, 12.52, 9.87, 9.33]
    Trombone / ub_lsd: [14.24, 17.65, 13.94, 13.17]
    Flute / lsd: [8.75, 10.60, 9.19, 8.84]
    Flute / ub_lsd: [10.63, 14.95, 12.97, 12.47]
claims:
  - {text: Prop is best on the oboe, where: {data: Oboe}, better: {method: Prop}, than: {method: [FLIP, GL, STFTPI]}}
  - {text: Prop is best on the trombone, where: {data: Trombone}, better: {method: Prop}, than: {method: [FLIP, GL, STFTPI]}}
  - {text: FLIP is best on the flute, where: {data: Flute}, better: {method: FLIP}, than: {method: [GL, STFTPI, Prop]}}
  - {text: Prop beats STFTPI, better: {method: Prop}, than: {method: STFTPI}}
  - text: Prop beats STFTPI, if it discriminates no harmonics
    better: {method: Prop without discrimination}
    than: {method: STFTPI}
  - {text: GL is worst, better: {method: [FLIP, STFTPI, Prop]}, than: {method: GL}}
