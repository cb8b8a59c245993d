# Stored by pvbess 0.1.0, as are result/ and state/. Never regenerate them: they stand for the files
# that users keep.
format: 1
data: result/table.csv
synthetic: true
period: {start: 2025-05-04, end: 2025-05-05}
plant: {capacity_mw: 10, latitude: 50.5, longitude: 10.5}
battery: {energy_mwh: 10, power_mw: 4}
market: {timezone: Europe/Berlin}
strategies: [S5]
scada: {cycle_seconds: 600, revert_seconds: 1800, timeout_seconds: 120, metrics_port: null}
