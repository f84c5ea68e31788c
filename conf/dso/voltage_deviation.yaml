voltage_deviation:
  _target_: gridchorus.agents.dso_terms.VoltageDeviation
