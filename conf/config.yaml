# The choice in each group. Every other default is a field of a dataclass: see schema.py.
defaults:
  - gridchorus_schema
  - _self_
  - network: ieee13
  - fleet: residential
  - load: synthetic
  - prices: synthetic
  - weather: null
  - forecast: ann
  - ev: [cost, wear]
  - aggregator: [peak_shaving]
  - dso: [voltage_deviation]
  - devices: [none]
  - coordination: single_loop
  - runtime: ray
  - experiment: null

hydra:
  run:
    dir: runs/${now:%Y-%m-%d_%H-%M-%S}
  sweep:
    dir: multirun/${now:%Y-%m-%d_%H-%M-%S}
