_target_: rephase.lab.tasks.Retrieval
