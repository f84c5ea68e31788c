tracking:
  _target_: gridchorus.Tracking
