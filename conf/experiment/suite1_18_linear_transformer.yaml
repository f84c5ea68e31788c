# @package _global_
# Linear costs on the CIGRE low-voltage network, where a transformer's rating binds.
defaults:
  - suite1/common
  - override /network: cigre_lv
  - override /fleet: residential
  - override /prices: synthetic
  - override /ev: [cost]
  - override /aggregator: none
  - override /dso: none

seed: 18
network:
  vmin: 0.9
  vmax: 1.1
  aggregators: [R1, R11, R15, R16, R17, R18]
fleet:
  size: 200
  v2g: true
  charge_kw: 4.0
  battery_kwh: 25.5
  arrival_soc: 0.3
ev:
  cost: {weight: 1.0}
