_target_: gridchorus.Uncoordinated
