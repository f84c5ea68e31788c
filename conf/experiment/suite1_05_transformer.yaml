# @package _global_
# Cars that mind cost and wear fill a transformer of the CIGRE low-voltage network.
defaults:
  - suite1/common
  - override /network: cigre_lv
  - override /fleet: residential
  - override /prices: synthetic
  - override /ev: [cost, wear]
  - override /aggregator: none
  - override /dso: none

seed: 5
network:
  vmin: 0.9
  vmax: 1.1
  aggregators: [R1, R11, R15, R16, R17, R18]
fleet:
  size: 300
  v2g: true
  charge_kw: 4.0
  battery_kwh: 25.5
  arrival_soc: 0.3
ev:
  cost: {weight: 1.0}
  wear: {weight: 1.0, per_kwh: 0.01, quadratic_per_kwh: 0.01}
