energy_cost:
  _target_: gridchorus.EnergyCost
