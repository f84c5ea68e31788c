charge_early:
  _target_: gridchorus.ChargeEarly
