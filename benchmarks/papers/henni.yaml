# Henni et al., section 6: pvbess study hedge benchmarks/papers/henni.yaml --out out/henni
# Germany's solar fleet, scaled to 1 MW. Its output starts in 2016, so learning starts there.
data:
  price_da:
    file: &germany ../../../shared/data/benchmarks/de_hourly_2011_2024.csv
    unit: EUR/MWh
  power_mw: {file: *germany, column: solar_mw, unit: MW}
  power_forecast_mw: {file: *germany, column: solar_forecast_mw, unit: MW}
  load_forecast_mw: {file: *germany, unit: MW}
  wind_plus_solar_forecast_mw: {file: *germany, unit: MW}
period: {start: 2019-05-01, end: 2019-09-30}
market:
  timezone: Europe/Berlin
plant:
  capacity_mw: 1
  power_scale: 0.0000227087 # 1 / 44,036
battery:
  energy_mwh: 4
  power_mw: 2
  charge_efficiency: 1
  discharge_efficiency: 1
  soc_min: 0
  soc_max: 1
hedge:
  installed_mw: {2016: 38686, 2017: 40834, 2018: 42804, 2019: 44036}
