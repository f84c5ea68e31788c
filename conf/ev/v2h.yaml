v2h:
  _target_: gridchorus.agents.battery_terms.V2H
