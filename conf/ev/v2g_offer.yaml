v2g_offer:
  _target_: gridchorus.agents.battery_terms.V2GOffer
