"""What a view shows of a forecast with several issues, against a search through its rows."""

from datetime import date, time

import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from market.calendar import Calendar, Timeline
from market.issues import as_columns, as_rows
from market.known import Publication, Record

NAME, HOUR = "wind_forecast_mw", 3600
TIMES = pd.date_range("2024-01-10", periods=96, freq="h", tz="UTC", unit="s")
ORIGIN = int(TIMES[0].timestamp())
TIMELINE = Timeline(Calendar(gate_closure=time(10, 20)), ORIGIN, HOUR)
# Each issue's minute from the origin, and the hours that it covers.
ISSUES = st.dictionaries(st.integers(-1440, 5000), st.integers(1, 60), min_size=1, max_size=12)


def rows_of(issues):
    return [
        (ORIGIN + 60 * minute, ORIGIN + HOUR * row, minute + row / 1000)
        for minute, hours in issues.items()
        for row in range(max(minute // 60, 0), min(minute // 60 + hours, len(TIMES)))
    ]


def record_of(rows, delay_hours=0.0):
    frame = pd.DataFrame(rows, columns=["issued", "time", "value"])
    table = pd.DataFrame(as_columns(NAME, frame, TIMES), TIMES)
    assert sorted(as_rows(NAME, table).itertuples(False)) == sorted(rows)
    return Record(table, TIMELINE, {NAME: Publication(delay_hours, from_issue=True)})


def latest(rows, row, by_s):
    found = [r for r in rows if r[1] == ORIGIN + HOUR * row and r[0] <= by_s]
    return max(found)[2] if found else np.nan


@given(ISSUES, st.integers(-1440, 5760), st.sampled_from([0, 1.5]))
def test_a_view_shows_the_latest_issue_that_has_arrived(issues, minute, delay_hours):
    rows, now = rows_of(issues), ORIGIN + 60 * minute
    by_s = now - delay_hours * HOUR
    known = record_of(rows, delay_hours).as_of(now)
    asked = range(-2, 99)
    np.testing.assert_equal(known.values(NAME, asked), [latest(rows, n, by_s) for n in asked])
    blind = record_of([row for row in rows if row[0] <= by_s], delay_hours).as_of(now)
    assert (known.digest(), known.count(NAME)) == (blind.digest(), blind.count(NAME))


@given(ISSUES)
def test_at_a_gate_each_earlier_day_is_shown_as_at_its_own(issues):
    rows, last = rows_of(issues), date(2024, 1, 13)
    known = record_of(rows).as_of(TIMELINE.calendar.gate(last)).at_lead_of(last)
    gates_s = [ORIGIN + (row // 24 - 1) * 24 * HOUR + 620 * 60 for row in range(96)]
    expected = [latest(rows, row, gate_s) for row, gate_s in enumerate(gates_s)]
    np.testing.assert_equal(known.values(NAME, range(96)), expected)


def test_an_issue_that_was_replaced_still_counts_in_the_digest():
    rows = rows_of({0: 48, 600: 38})
    other = [*rows[:40], (*rows[40][:2], 99.0), *rows[41:]]
    one, two = (record_of(each).as_of(ORIGIN + 20 * HOUR) for each in (rows, other))
    np.testing.assert_equal(one.values(NAME, range(96)), two.values(NAME, range(96)))
    assert one.digest() != two.digest()
    assert one.edition != one.earlier(ORIGIN + 599 * 60).edition
