title: "Table I: errors of the first stage"
parts: [timit]
metrics: [first_stage_error]
show:
  [first_stage_error/if, first_stage_error/gd, first_stage_error/ifpd2, first_stage_error/ifpd3,
   first_stage_error/ifpd4, first_stage_error/ifpd5, first_stage_error/ifpd6]
overrides: solver=ls save_audio=0
sweep:
  - first_stage:
      A constant: model=constant
      PGHI's formula: model=pghi_formula
      MLP: model.path=TRAINED
      Convolutional: model=shipped
rows: [first_stage]
columns: [metric]
notes: ["The error is eq. 37, from 0 to 2. The paper's own values are not available to us."]
claims:
  - text: The error rises with each frequency hop
    each: [first_stage]
    where: {first_stage: [MLP, Convolutional]}
    order:
      metric:
        [first_stage_error/gd, first_stage_error/ifpd2, first_stage_error/ifpd3, first_stage_error/ifpd4,
         first_stage_error/ifpd5, first_stage_error/ifpd6]
