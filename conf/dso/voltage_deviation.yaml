voltage_deviation:
  _target_: gridchorus.VoltageDeviation
