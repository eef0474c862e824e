mode: ${oc.env:WANDB_MODE,offline}  # or online, after `wandb login`
project: ${oc.env:WANDB_PROJECT,rephase}
entity: ${oc.env:WANDB_ENTITY,null}
group: null    # default: the name of the output folder
tags: []
