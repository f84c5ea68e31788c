wear:
  _target_: gridchorus.agents.ev_terms.Wear
