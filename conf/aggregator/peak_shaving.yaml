peak_shaving:
  _target_: gridchorus.agents.aggregator_terms.PeakShaving
