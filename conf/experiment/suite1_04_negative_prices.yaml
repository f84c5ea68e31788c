# @package _global_
# The default terms, with a price that is below zero at night. The cars only charge.
defaults:
  - suite1/common
  - override /network: ieee13
  - override /fleet: residential
  - override /prices: synthetic
  - override /ev: [cost, wear]
  - override /aggregator: [peak_shaving]
  - override /dso: [voltage_deviation]

seed: 4
network:
  vmin: 0.97
  vmax: 1.03
fleet:
  size: 300
  v2g: false
  charge_kw: 4.0
  battery_kwh: 25.5
  arrival_soc: 0.3
prices:
  adder_per_kwh: -0.035
ev:
  cost: {weight: 1.0}
  wear: {weight: 1.0, per_kwh: 0.01, quadratic_per_kwh: 0.01}
aggregator:
  peak_shaving: {weight: 0.05}
dso:
  voltage_deviation: {weight: 10.0, reference_pu: 1.0}
