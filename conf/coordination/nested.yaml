_target_: gridchorus.Nested
