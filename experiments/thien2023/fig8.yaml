title: "Fig. 8: objective scores of the nine methods"
parts: [timit]
metrics: [stoi, pesq, consistency]
sweep:
  - first_stage: {MLP: model.path=TRAINED, Convolutional: model=shipped}
    method:
      GL: solver=gla solver.n_iter=100
      PGHI: solver=pghi
      ADMMGLA: solver=admm solver.n_iter=100
      LS: solver=ls
      WLS: solver=wls
      AVG: solver=avg
      MLN: solver=mln
      MLC: solver=mlc
      ML+IFPD: solver=ml_ifpd
rows: [first_stage, method]
columns: [metric]
intervals: true
medians: true
paired_tests: method
figure: {kind: boxes, by: [method, first_stage]}
notes: ["GL, PGHI and ADMMGLA use no first stage. The paper's own values are not available to us."]
claims:
  - {text: WLS beats LS, each: [first_stage], better: {method: WLS}, than: {method: LS}}
  - {text: "AVG, MLN and MLC beat WLS", each: [first_stage], better: {method: [AVG, MLN, MLC]}, than: {method: WLS}}
  - {text: MLN and MLC beat AVG, each: [first_stage], better: {method: [MLN, MLC]}, than: {method: AVG}}
  - {text: MLC beats MLN, each: [first_stage], better: {method: MLC}, than: {method: MLN}}
  - {text: ML+IFPD beats MLC, each: [first_stage], better: {method: ML+IFPD}, than: {method: MLC}}
  - text: ML+IFPD is best
    each: [first_stage]
    better: {method: ML+IFPD}
    than: {method: [GL, PGHI, ADMMGLA, LS, WLS, AVG, MLN, MLC]}
  - text: AVG and the ML methods beat GL, PGHI and ADMMGLA
    each: [first_stage]
    better: {method: [AVG, MLN, MLC, ML+IFPD]}
    than: {method: [GL, PGHI, ADMMGLA]}
