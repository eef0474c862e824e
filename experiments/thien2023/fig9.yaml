title: "Fig. 9: the true phase minus the estimated one"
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
show: [consistency]
figure: {kind: phase_errors, seconds: 0.6, where: {first_stage: MLP}}
notes: ["The picture is the first file's loudest 0.6 s, with the MLP."]
