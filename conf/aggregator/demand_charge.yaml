demand_charge:
  _target_: gridchorus.DemandCharge
