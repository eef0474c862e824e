mode: offline  # or online, after `wandb login`
project: rephase
entity: null
group: null    # default: the name of the output folder
tags: []
