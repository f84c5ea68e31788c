# @package _global_
# The case study of Kiani (2023), chapter 7: EVs minimise cost alone, on the α form of DistFlow.
defaults:
  - override /network: ieee13
  - override /fleet: residential
  - override /forecast: thesis
  - override /ev: [cost]
  - override /aggregator: [peak_shaving]
  - override /dso: [voltage_deviation]
  - override /coordination: thesis

# The thesis has one stay for each car.
horizon:
  edges: cut

network:
  model: alpha
