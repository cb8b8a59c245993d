# A plant controller with registers of its own: `pvbess operate mapped --mock` serves and runs it.
synthetic: true
period: {start: 2025-05-04, end: 2025-05-04}
plant: {capacity_mw: 10, latitude: 50.5, longitude: 10.5}
battery: {energy_mwh: 10, power_mw: 5}
market: {timezone: Europe/Berlin, volume_tick_mw: 0.1}
strategies: [S5]
scada:
  map:
    unit: 1
    words: low_first
    points:
      pv_power: {address: 100, type: int32, scale: 0.1 kW, input: true}
      pv_available: {address: 102, type: int32, scale: 0.1 kW, input: true}
      battery_power: {address: 104, type: float32, scale: 1 kW, sign: -1, input: true}
      meter_power: {address: 106, type: int32, scale: 1 W, sign: -1, input: true}
      soc: {address: 108, scale: 0.01 %, input: true}
      battery_ready: {address: 109, value: 3, input: true}
      heartbeat: {address: 110, input: true}
      charged: {address: 120, type: uint32, scale: 10 Wh, input: true}
      discharged: {address: 122, type: uint32, scale: 10 Wh, input: true}
      exported: {address: 124, type: uint64, scale: 1 Wh, input: true}
      imported: {address: 128, type: uint64, scale: 1 Wh, input: true}
      export_limit: {unit: 2, address: 0, scale: 0.01 %}
      set_point: {address: 200, type: int32, scale: 10 W, sign: -1}
      battery_enable: {address: 202, value: 2}
      pv_limit: {address: 203, scale: 0.01 %}
      pv_fallback: {address: 204, scale: 0.01 %}
      watchdog: {address: 210}
