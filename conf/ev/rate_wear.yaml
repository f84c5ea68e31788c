rate_wear:
  _target_: gridchorus.agents.battery_terms.RateWear
