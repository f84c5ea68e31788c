charge_early:
  _target_: gridchorus.agents.ev_terms.ChargeEarly
