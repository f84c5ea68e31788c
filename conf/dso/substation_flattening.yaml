substation_flattening:
  _target_: gridchorus.agents.dso_terms.SubstationFlattening
