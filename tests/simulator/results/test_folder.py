import numpy as np
import pandas as pd

from simulator.results.folder import csv_text


def test_a_ledger_is_written_to_its_decimals_with_empty_cells_and_no_minus_zero():
    times = pd.date_range("2025-06-01 02:00", periods=2, freq="15min", tz="Europe/Berlin")
    frame = pd.DataFrame({"a,b": [1.2345, np.nan], "=c": [-0.0001, -7.0]}, times)
    assert csv_text(frame, 2) == (
        'time,"a,b",\'=c\n2025-06-01T00:00:00Z,1.23,0.00\n2025-06-01T00:15:00Z,,-7.00\n'
    )


def test_a_table_of_numbers_is_written_exactly():
    times = pd.date_range("2024-01-01", periods=2, freq="h", tz="UTC")
    frame = pd.DataFrame({"a": [0.1 + 0.2, None], "b": [1e-7, -2.0]}, index=times)
    assert csv_text(frame) == (
        "time,a,b\n2024-01-01T00:00:00Z,0.30000000000000004,1e-07\n2024-01-01T01:00:00Z,,-2.0\n"
    )
