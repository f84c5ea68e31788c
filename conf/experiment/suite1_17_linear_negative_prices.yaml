# @package _global_
# Linear costs, and negative prices at which cars would gain by charging and discharging at once.
defaults:
  - suite1/common
  - override /network: ieee13
  - override /fleet: residential
  - override /prices: synthetic
  - override /ev: [cost]
  - override /aggregator: none
  - override /dso: none

seed: 17
network:
  vmin: 0.97
  vmax: 1.03
fleet:
  size: 300
  v2g: true
  charge_kw: 4.0
  battery_kwh: 25.5
  arrival_soc: 0.3
prices:
  adder_per_kwh: -0.025
  export_per_kwh: 0.0
ev:
  cost: {weight: 1.0}
