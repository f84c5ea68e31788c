# @package _global_
# Linear costs. No limit binds.
defaults:
  - suite1/common
  - override /network: ieee13
  - override /fleet: residential
  - override /prices: synthetic
  - override /ev: [cost]
  - override /aggregator: none
  - override /dso: none

seed: 13
network:
  vmin: 0.97
  vmax: 1.03
fleet:
  size: 100
  v2g: true
  charge_kw: 4.0
  battery_kwh: 25.5
  arrival_soc: 0.3
ev:
  cost: {weight: 1.0}
