_target_: gridchorus.Central
