losses:
  _target_: gridchorus.Losses
