# A made-up wind farm with storage: pvbess study income-loss income-loss --out out
# For your own, replace `synthetic` by `data`; for a solar plant, remove `turbines`.
# See docs/income-loss.md.
synthetic: true
period: {start: 2025-02-01, end: 2025-03-28}
plant:
  capacity_mw: 10
  import_limit_mw: 5
battery:
  energy_mwh: 10
  power_mw: 5
market:
  timezone: Europe/Berlin
income_loss:
  turbines:
    - {name: Low-wind rotor, cut_in_ms: 2.5, rated_ms: 10, cut_out_ms: 20}
    - {name: High-wind rotor, cut_in_ms: 3.5, rated_ms: 13, cut_out_ms: 25}
  sizes:
    - {energy_mwh: 40, power_mw: 5}
    - {energy_mwh: 40, power_mw: 5, grid_charging: true}
