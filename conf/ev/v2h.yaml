v2h:
  _target_: gridchorus.V2H
