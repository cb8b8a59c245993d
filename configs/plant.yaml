# A backtest with every main key. To use it on your own plant, copy it and replace `synthetic`
# with `data: your-table.csv`. docs/config.md explains each key.
synthetic: true
period: {start: 2025-06-01, end: 2025-06-14} # earlier rows are history to learn from
plant:
  capacity_mw: 12
  latitude: 48.1
  longitude: 11.6
  export_limit_mw: 9
  import_limit_mw: 4
  curtailment: true
battery:
  energy_mwh: 16
  power_mw: 8
  charge_efficiency: 0.95
  discharge_efficiency: 0.95
  soc_min: 0.05
  soc_max: 0.95
  grid_charging: true
  cost_per_kwh: 200
  cycle_life: 8000
  depth_exponent: 1.5
market:
  timezone: Europe/Berlin
  gate_closure: "12:00"
  results_at: "13:00"
  product_minutes: 15
  imbalance_delay_hours: 1
  volume_tick_mw: 0.1
  published: # grid operators publish these after the gate
    solar_forecast_mw: "18:00"
    wind_forecast_mw: "18:00"
strategies: [S0, S4, S5]
seed: 1
