carbon:
  _target_: gridchorus.Carbon
