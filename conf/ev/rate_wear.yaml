rate_wear:
  _target_: gridchorus.RateWear
