tracking:
  _target_: gridchorus.agents.aggregator_terms.Tracking
