price_risk:
  _target_: gridchorus.agents.price_risk.PriceRisk
