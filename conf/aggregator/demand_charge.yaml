demand_charge:
  _target_: gridchorus.agents.aggregator_terms.DemandCharge
