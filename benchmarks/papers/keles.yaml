# Keles and Dehler-Holland 2022, Table 2: 30 days of a battery alone on the spot market.
data:
  price_da:
    file: ../../../shared/data/benchmarks/de_hourly_2011_2024.csv
    column: price_da
period: {start: 2015-01-01, end: 2015-12-31}
battery:
  energy_mwh: 5
  power_mw: 5
  charge_efficiency: 0.85  # The paper puts all losses on charging.
  discharge_efficiency: 1
  soc_min: 0
  soc_max: 1
  grid_charging: true
  cost_per_kwh: 300
  cycle_life: 1.0e+12  # It has no wear, only a life of 15 years.
  calendar_life_years: 15
market:
  timezone: Europe/Berlin
economics:
  cost_per_kw: 120
  project_years: 15
  discount_rate: 0.05
  running_cost_fraction: 0
  capacity_fade: 0
value:
  days: 30
  paths: 1000
  clusters: 50
