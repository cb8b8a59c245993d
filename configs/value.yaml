# A made-up plant and market, valued over a year: `pvbess value value`. See docs/value.md.
synthetic: true
period: {start: 2025-01-01, end: 2025-12-31}
plant:
  capacity_mw: 10
  latitude: 50.5
  longitude: 10.5
battery:
  energy_mwh: 10
  power_mw: 5
market:
  timezone: Europe/Berlin
value:
  paths: 300
  clusters: 10
  fresh_paths: 100
  ratios: [1, 2, 4]
