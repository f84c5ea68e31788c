# @package _global_
# A day that needs the DSO: twice the default day's cars, and aggregators that only follow the price.
defaults:
  - override /aggregator: none

fleet:
  size: 600
