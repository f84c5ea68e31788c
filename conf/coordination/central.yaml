_target_: gridchorus.coordination.algorithms.Central
