# @package _global_
# One price all day, so that only the losses say when to charge. No limit binds.
defaults:
  - suite1/common
  - override /network: ieee13
  - override /fleet: residential
  - override /prices: flat
  - override /ev: [cost]
  - override /aggregator: none
  - override /dso: [losses]

seed: 9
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
  per_kwh: 0.25
ev:
  cost: {weight: 1.0}
dso:
  losses: {weight: 0.25}
