"""The times of a caller's DataFrame."""

import pandas as pd
import pytest

from market.errors import InputError
from market.table import in_layout


def laid_out(times):
    return in_layout(pd.DataFrame({"time": times, "power_mw": 1.0}), "The table")


@pytest.mark.parametrize("kind", [str, pd.Timestamp])
def test_offsets_may_change_with_the_clocks(kind):
    times = ["2025-03-30T01:00+01:00", "2025-03-30 03:00:00+02:00", "2025-03-30T02:00Z"]
    expected = pd.date_range("2025-03-30", periods=3, freq="h", tz="UTC")
    assert list(laid_out([kind(time) for time in times]).index) == list(expected)


@pytest.mark.parametrize("kind", [str, pd.Timestamp])
def test_a_time_with_no_zone_among_zoned_ones_is_refused(kind):
    with pytest.raises(InputError, match="no time zone"):
        laid_out([kind("2025-06-01T01:00+02:00"), kind("2025-06-01T00:00")])


def test_the_order_of_day_and_month_is_not_guessed():
    with pytest.raises(InputError, match="cannot be read"):
        laid_out(["01/02/2025 00:00+01:00", "01/02/2025 01:00+01:00"])


@pytest.mark.parametrize("unit", ["s", "us", "ns"])
def test_a_local_index_keeps_both_passes_of_the_repeated_hour(unit):
    expected = pd.date_range("2025-10-25 23:00", periods=4, freq="h", tz="UTC", unit=unit)
    assert list(laid_out(expected.tz_convert("Europe/Berlin")).index) == list(expected)
