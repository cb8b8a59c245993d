# state/ is a controller of format 3, stopped at 13:00 on the first day: with slow counters, after an
# order, under someone else's PV limit, and with a report that was spoilt after it was read. Never
# regenerate it: it stands for the files that users keep.
data: ../format2/result/table.csv
synthetic: true
period: {start: 2025-05-04, end: 2025-05-04}
plant: {capacity_mw: 10, latitude: 50.5, longitude: 10.5, import_limit_mw: 4}
battery: {energy_mwh: 10, power_mw: 4, grid_charging: true}
market:
  timezone: Europe/Berlin
  intraday:
    ida1: {gate: "15:00", fee_per_mwh: 0.1}
  reserve:
    afrr_up: {gate: "09:00", direction: up, pay_as_bid: true, lot_mw: 1}
strategies: [S5]
scada:
  cycle_seconds: 1200
  revert_seconds: 3600
  timeout_seconds: 120
  metrics_port: null
  orders: {reserve_layout: regelleistung}
