cost:
  _target_: gridchorus.Cost
