# @package _global_
# Linear costs, and apartments' cars that fill their building's transformer.
defaults:
  - suite1/common
  - override /network: building
  - override /fleet: apartments
  - override /prices: synthetic
  - override /ev: [cost]
  - override /aggregator: none
  - override /dso: none

seed: 14
network:
  vmin: 0.95
  vmax: 1.05
fleet:
  size: 1000
  v2g: false
  charge_kw: 7.2
  arrival_soc: 0.6
ev:
  cost: {weight: 1.0}
