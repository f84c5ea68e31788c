_target_: gridchorus.Constant
