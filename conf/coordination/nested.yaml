_target_: gridchorus.coordination.algorithms.Nested
