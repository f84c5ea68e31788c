# @package _global_
# kiani2023 with two equations as they are printed: (7.3) loses nothing in a round trip, and (7.8) has no weights.
defaults:
  - kiani2023
  - _self_

fleet:
  lossless_round_trip: true
aggregator:
  peak_shaving:
    weight: 300.0 # 1 for each kW² and slot: 150 kW over 0.5 h
dso:
  voltage_deviation:
    weight: 0.0293 # 1 for each pu², bus and slot: 11 buses over 0.5 h and 750 kW
