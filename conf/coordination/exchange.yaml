_target_: gridchorus.Exchange
