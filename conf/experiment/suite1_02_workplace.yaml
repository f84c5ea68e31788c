# @package _global_
# Cars at work, in one building and in quarter-hours, on a summer day. No limit binds.
defaults:
  - suite1/common
  - override /network: building
  - override /fleet: workplace
  - override /prices: synthetic
  - override /ev: [cost, wear]
  - override /aggregator: [peak_shaving]
  - override /dso: [voltage_deviation]

seed: 2
horizon:
  start: '2025-01-15T00:00'
  step_minutes: 15
network:
  vmin: 0.95
  vmax: 1.05
fleet:
  size: 300
  v2g: false
  charge_kw: 7.2
  arrival_soc: 0.6
ev:
  cost: {weight: 1.0}
  wear: {weight: 1.0, per_kwh: 0.01, quadratic_per_kwh: 0.01}
aggregator:
  peak_shaving: {weight: 0.05}
dso:
  voltage_deviation: {weight: 10.0, reference_pu: 1.0}
