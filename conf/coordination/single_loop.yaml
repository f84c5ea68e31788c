_target_: gridchorus.coordination.algorithms.SingleLoop
