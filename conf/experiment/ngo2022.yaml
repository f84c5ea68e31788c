# @package _global_
# The 1,000-space building of Ngo (2022), Table 3.1, and its day-ahead plan. The thesis's office is fleet=workplace,
# its residential building is fleet=apartments, and its commercial one is fleet=commercial.
defaults:
  - override /network: building
  - override /fleet: workplace
  - override /ev: [wear]
  - override /aggregator: [site, tracking]
  - override /dso: none

horizon:
  step_minutes: 15
  edges: cut # The thesis has one stay for each space.

# The thesis gives no target, chargers, V2G share or efficiency.
fleet:
  target_soc: 0.9
  max_soc: 0.95
  v2g: true
  v2g_share: 0.5
  charger_mix_kw: [3.3, 7.2, 19.2, 50.0]
  charge_efficiency: 1.0
  discharge_efficiency: 1.0

# A kWh that is discharged must be charged again, so this is 0.08 for each.
ev:
  wear:
    per_kwh: 0.04
    quadratic_per_kwh: 0.001

aggregator:
  site:
    pv_kw: 1500
    battery_kwh: 5000
    battery_kw: 1500
    battery_efficiency: 1.0
    battery_wear_per_kwh: 0.08
    import_kw: 3000
    export_kw: 3000
    sell_discount: 0.2
    # This and the weight of tracking are the thesis's two quadratic terms, at 1e-6 per kW² and slot.
    matching_per_kwh: 0.008
  tracking:
    weight: 0.008
