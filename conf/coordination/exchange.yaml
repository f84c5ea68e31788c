_target_: gridchorus.coordination.algorithms.Exchange
