# @package _global_
# The default terms, and a lower voltage limit that binds.
defaults:
  - suite1/common
  - override /network: ieee13
  - override /fleet: residential
  - override /prices: synthetic
  - override /ev: [cost, wear]
  - override /aggregator: [peak_shaving]
  - override /dso: [voltage_deviation]

seed: 6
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
  wear: {weight: 1.0, per_kwh: 0.01, quadratic_per_kwh: 0.01}
aggregator:
  peak_shaving: {weight: 0.05}
dso:
  voltage_deviation: {weight: 10.0, reference_pu: 1.0}
