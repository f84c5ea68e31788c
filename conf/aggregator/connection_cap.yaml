connection_cap:
  _target_: gridchorus.agents.aggregator_terms.ConnectionCap
