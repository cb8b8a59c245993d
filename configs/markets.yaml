# Two weeks of a made-up plant that trades in every market.
synthetic: true
period: {start: 2025-05-01, end: 2025-05-14}
plant:
  capacity_mw: 10
  latitude: 50.5
  longitude: 10.5
  import_limit_mw: 5
battery:
  energy_mwh: 10
  power_mw: 5
  grid_charging: true
market:
  timezone: Europe/Berlin
  product_minutes: 15
  published: # grid operators publish these after the gate
    solar_forecast_mw: "18:00"
    wind_forecast_mw: "18:00"
  intraday:
    european: {fee_per_mwh: 0.1}
    continuous: {lead_minutes: 30, fee_per_mwh: 3}
  reserve:
    fcr: {gate: "08:00", direction: both, hours_held: 0.25, power_factor: 1.25, lot_mw: 1}
    afrr_up: {gate: "09:00", direction: up, pay_as_bid: true, lot_mw: 1}
    afrr_down: {gate: "09:00", direction: down, pay_as_bid: true, lot_mw: 1}
strategies: [S0, S5, oracle]
without_battery: true # also run them with no battery, to tell what it adds
