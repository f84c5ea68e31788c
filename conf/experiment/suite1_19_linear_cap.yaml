# @package _global_
# Linear costs, and connection caps that bind.
defaults:
  - suite1/common
  - override /network: ieee13
  - override /fleet: residential
  - override /prices: synthetic
  - override /ev: [cost]
  - override /aggregator: [connection_cap]
  - override /dso: none

seed: 19
network:
  vmin: 0.97
  vmax: 1.03
fleet:
  size: 300
  v2g: true
  charge_kw: 4.0
  battery_kwh: 25.5
  arrival_soc: 0.3
ev:
  cost: {weight: 1.0}
aggregator:
  connection_cap: {import_kw: 120.0}
