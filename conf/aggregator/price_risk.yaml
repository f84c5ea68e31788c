price_risk:
  _target_: gridchorus.PriceRisk
