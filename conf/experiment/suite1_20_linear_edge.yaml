# @package _global_
# Linear costs, and a lower voltage limit within 0.001 pu of the highest that can be held.
defaults:
  - suite1/common
  - override /network: ieee13
  - override /fleet: residential
  - override /prices: synthetic
  - override /ev: [cost]
  - override /aggregator: none
  - override /dso: none

seed: 20
network:
  vmin: 0.982
  vmax: 1.03
fleet:
  size: 300
  v2g: true
  charge_kw: 4.0
  battery_kwh: 25.5
  arrival_soc: 0.3
ev:
  cost: {weight: 1.0}
