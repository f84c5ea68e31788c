_target_: gridchorus.SingleLoop
