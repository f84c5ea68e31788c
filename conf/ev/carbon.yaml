carbon:
  _target_: gridchorus.agents.ev_terms.Carbon
