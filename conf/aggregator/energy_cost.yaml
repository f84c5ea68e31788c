energy_cost:
  _target_: gridchorus.agents.aggregator_terms.EnergyCost
