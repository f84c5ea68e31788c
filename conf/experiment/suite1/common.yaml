# @package _global_
# What all days of the suite's version 1 share. Each key that shapes a day is set here or by the day, so that no change
# of a default moves it. Never edit a day: add a version.
scale: 1.0

horizon:
  start: "2025-07-16T12:00"
  timezone: Australia/Sydney
  hours: 24
  step_minutes: 30
  edges: overlap

network:
  load_level: 1.0
  generation_level: 1.0
  home_kw: 2.5
  reactive_loads: true
  model: lossy

fleet:
  v2g_share: 1.0
  seller_share: 0.0
  charger_mix_kw: []
  charge_efficiency: 0.93
  discharge_efficiency: 0.93
  lossless_round_trip: false
  target_soc: 0.8
  min_soc: 0.2
  max_soc: 1.0
  unreachable: report
  shortage: break_limits
  above_target: false
  taper_soc: null

load:
  kind: synthetic
  factor: 1.0

prices:
  adder_per_kwh: 0.0
  export_per_kwh: null

weather:
  kind: synthetic

forecast:
  method: perfect
  confidence: null
