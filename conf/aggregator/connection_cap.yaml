connection_cap:
  _target_: gridchorus.ConnectionCap
