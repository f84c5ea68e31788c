cost:
  _target_: gridchorus.agents.ev_terms.Cost
