_target_: gridchorus.coordination.algorithms.Constant
