reserve:
  _target_: gridchorus.Reserve
