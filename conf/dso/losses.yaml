losses:
  _target_: gridchorus.agents.dso_terms.Losses
