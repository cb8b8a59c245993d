# What 200 GWh of storage saves a made-up country: pvbess study system system --out out
# For your own system, replace `synthetic` by `data` and name its columns. See docs/system.md.
synthetic: true
period: {start: 2025-02-01, end: 2025-04-30}
battery:
  energy_mwh: 200000
  power_mw: 40000
  soc_min: 0
  soc_max: 1
market:
  timezone: Europe/Berlin
system:
  load_column: load_forecast_mw
  renewable_columns: [solar_forecast_mw, wind_forecast_mw]
  foresight_paths: 2
