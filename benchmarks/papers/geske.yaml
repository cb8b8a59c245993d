# Geske and Green, Table 3: pvbess study system benchmarks/papers/geske.yaml --out out/geske
# The chain is the paper's. Its 2014 load is not in the reference data, so foresight uses 2015.
data:
  load_mw: {file: &germany ../../../shared/data/benchmarks/de_hourly_2011_2024.csv, unit: MW}
  wind_plus_solar_mw: {file: *germany, unit: MW}
period: {start: 2015-01-01, end: 2015-12-31}
market:
  timezone: Europe/Berlin
battery:
  energy_mwh: 300000
  power_mw: 80000 # The paper has no limit; this one never binds.
  charge_efficiency: 1
  discharge_efficiency: 1
  soc_min: 0
  soc_max: 1
system:
  load_column: load_mw
  renewable_columns: [wind_plus_solar_mw]
  chain:
    load_mw: [10000, 20000, 30000, 40000, 50000, 60000, 70000, 80000]
    transitions:
      - [0, 1, 0, 0, 0, 0, 0, 0]
      - [0.02, 0.79, 0.19, 0, 0, 0, 0, 0]
      - [0, 0.03, 0.8, 0.17, 0, 0, 0, 0]
      - [0, 0, 0.05, 0.81, 0.14, 0, 0, 0]
      - [0, 0, 0, 0.12, 0.76, 0.12, 0, 0]
      - [0, 0, 0, 0, 0.2, 0.73, 0.07, 0]
      - [0, 0, 0, 0, 0, 0.22, 0.77, 0.01]
      - [0, 0, 0, 0, 0, 0, 0.45, 0.55]
