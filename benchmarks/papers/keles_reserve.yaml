# The paper's reserve model (eq. 3) on German aFRR capacity prices: 30 days of 2023.
data:
  price_da:
    file: ../../../shared/data/benchmarks/de_hourly_2011_2024.csv
    column: price_da
  afrr_positive:
    file: ../../../shared/data/benchmarks/de_afrr_capacity_4h_2021_2024.csv
    column: afrr_pos_avg_eur_per_mw_h
  afrr_negative:
    file: ../../../shared/data/benchmarks/de_afrr_capacity_4h_2021_2024.csv
    column: afrr_neg_avg_eur_per_mw_h
period: {start: 2023-01-01, end: 2023-12-31}
battery:
  energy_mwh: 10
  power_mw: 5
  grid_charging: true
market:
  timezone: Europe/Berlin
value:
  start: 2023-06-01
  days: 30
  reserve:
    positive_column: afrr_positive
    negative_column: afrr_negative
