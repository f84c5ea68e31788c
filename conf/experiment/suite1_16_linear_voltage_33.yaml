# @package _global_
# Linear costs on the 33-bus feeder, and a lower voltage limit that binds.
defaults:
  - suite1/common
  - override /network: case33bw
  - override /fleet: residential
  - override /prices: synthetic
  - override /ev: [cost]
  - override /aggregator: none
  - override /dso: none

seed: 16
network:
  vmin: 0.95
  vmax: 1.05
  load_level: 0.67
fleet:
  size: 1000
  v2g: true
  charge_kw: 4.0
  battery_kwh: 25.5
  arrival_soc: 0.3
ev:
  cost: {weight: 1.0}
