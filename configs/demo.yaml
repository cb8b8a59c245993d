# The demo: four weeks of a made-up plant and market. `pvbess run` with no config runs this.
synthetic: true
period: {start: 2025-05-01, end: 2025-05-28}
plant:
  capacity_mw: 10
  latitude: 50.5
  longitude: 10.5
battery:
  energy_mwh: 10
  power_mw: 5
market:
  timezone: Europe/Berlin
  published: # grid operators publish these after the gate
    solar_forecast_mw: "18:00"
    wind_forecast_mw: "18:00"
strategies: [S0, S1, S2, S3, S4, S5, oracle]
without_battery: true # also run them with no battery, to tell what it adds
