wear:
  _target_: gridchorus.Wear
