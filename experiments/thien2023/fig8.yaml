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
  # The paper tuned these for its own first stage. benchmarks/thien.py tunes them for ours, on other speakers.
  - first_stage: {MLP: model.path=TRAINED}
    method:
      WLS, tuned: solver=wls solver.power=2
      MLN, tuned: solver=mln solver.beta=4
      ML+IFPD, tuned: solver=ml_ifpd solver.alphas=[0.25,0.1,0.075,0.05,0.025,0.025]
rows: [first_stage, method]
columns: [metric]
intervals: true
medians: true
paired_tests: method
figure: {kind: boxes, by: [method, first_stage]}
notes: ["The paper's own values are not available to us."]
claims:
  - {text: WLS beats LS, each: [first_stage], better: {method: WLS}, than: {method: LS}}
  - {text: "AVG, MLN and MLC beat WLS", each: [first_stage], better: {method: [AVG, MLN, MLC]}, than: {method: WLS}}
  - {text: MLN and MLC beat AVG, each: [first_stage], better: {method: [MLN, MLC]}, than: {method: AVG}}
  - {text: MLC beats MLN, each: [first_stage], better: {method: MLC}, than: {method: MLN}}
  - {text: ML+IFPD beats MLC, each: [first_stage], better: {method: ML+IFPD}, than: {method: MLC}}
  - text: ML+IFPD beats MLC, with the MLP
    each: [voice]
    where: {first_stage: MLP}
    better: {method: ML+IFPD}
    than: {method: MLC}
  - text: ML+IFPD is best
    each: [first_stage]
    better: {method: ML+IFPD}
    than: {method: [GL, PGHI, ADMMGLA, LS, WLS, AVG, MLN, MLC]}
  - text: AVG and the ML methods beat GL, PGHI and ADMMGLA
    each: [first_stage]
    better: {method: [AVG, MLN, MLC, ML+IFPD]}
    than: {method: [GL, PGHI, ADMMGLA]}
  - text: AVG, MLN and MLC beat WLS (MLP, tuned)
    where: {first_stage: MLP}
    better: {method: [AVG, "MLN, tuned", MLC]}
    than: {method: "WLS, tuned"}
  - {text: "MLC beats MLN (MLP, tuned)", where: {first_stage: MLP}, better: {method: MLC}, than: {method: "MLN, tuned"}}
  - text: ML+IFPD beats MLC (MLP, tuned)
    where: {first_stage: MLP}
    better: {method: "ML+IFPD, tuned"}
    than: {method: MLC}
  - text: ML+IFPD is best (MLP, tuned)
    where: {first_stage: MLP}
    better: {method: "ML+IFPD, tuned"}
    than: {method: [GL, PGHI, ADMMGLA, LS, "WLS, tuned", AVG, "MLN, tuned", MLC]}
