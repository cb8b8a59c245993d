from datetime import date, time

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from market.calendar import DAY, Calendar, Timeline
from market.known import Publication, Record
from tests.support import hourly_table, record_of


def utc(text):
    return int(pd.Timestamp(text, tz="UTC").timestamp())


def test_the_gate_keeps_its_local_time():
    calendar = Calendar("Europe/Paris")
    assert calendar.gate(date(2024, 3, 31)) == utc("2024-03-30 11:00")
    assert calendar.gate(date(2024, 4, 1)) == utc("2024-03-31 10:00")
    assert calendar.results(date(2024, 10, 28)) == utc("2024-10-27 12:00")


@given(
    st.sampled_from(["Europe/Berlin", "America/Santiago", "Asia/Kolkata", "Australia/Lord_Howe"]),
    st.sampled_from([300, 900, 3600]),
    st.dates(date(2023, 1, 1), date(2025, 1, 1)),
)
def test_days_tile_the_rows(zone, step_s, day):
    timeline = Timeline(Calendar(zone), utc("2024-01-01"), step_s)
    rows = timeline.rows(day)
    assert rows.stop == timeline.rows(day + DAY).start
    assert set(timeline.local_times(rows).date) == {day}


def test_the_repeated_hour_has_one_slot():
    timeline = Timeline(Calendar("Europe/Paris"), utc("2024-01-01"), 3600)
    assert list(timeline.slots(timeline.rows(date(2024, 10, 27)))[:5]) == [0, 1, 2, 2, 3]


@pytest.mark.parametrize(
    ("now", "counts"),
    [
        ("11:59", [11, 24, 10, 24]),
        ("12:00", [12, 24, 11, 48]),
        ("12:59", [12, 24, 11, 48]),
        ("13:00", [13, 48, 12, 48]),
    ],
)
def test_what_is_known_when(now, counts):
    record = record_of(hourly_table(np.arange(72)).assign(load_forecast_mw=1.0))
    known = record.as_of(utc(f"2024-01-10 {now}"))
    columns = ["power_mw", "price_da", "price_shortfall", "load_forecast_mw"]
    assert list(known.frame(range(-5, 100))[columns].count()) == counts


def test_a_view_cannot_be_moved_forward_or_written_through():
    known = record_of(hourly_table(np.arange(72))).as_of(utc("2024-01-10 05:00"))
    known.values("price_da", range(5))[:] = -1
    assert list(known.values("price_da", range(3))) == [0, 1, 2]
    assert known.earlier(utc("2030-01-01")).count("price_da") == 24
    with pytest.raises(AttributeError):
        known.now = utc("2030-01-01")


def test_a_later_publication_is_obeyed():
    table = hourly_table(np.arange(72))[["power_mw"]]
    rule = {"power_mw": Publication(at=time(9), days_before=-1)}
    record = Record(table, record_of(table).timeline, rule)
    assert [record.as_of(utc(f"2024-01-11 {t}")).count("power_mw") for t in ("08:59", "09:00")] == [
        0,
        24,
    ]


@given(
    st.sampled_from(["Europe/Berlin", "America/Santiago", "Asia/Kolkata", "Australia/Lord_Howe"]),
    st.sampled_from([300, 900, 3600]),
    st.sampled_from(["2024-03-29", "2024-04-05", "2024-09-06", "2024-10-04", "2024-10-25"]),
    st.integers(0, 300),
    st.integers(0, 400),
)
def test_slots_are_the_local_clock(zone, step_s, origin, first, count):
    timeline, rows = Timeline(Calendar(zone), utc(origin), step_s), range(first, first + count)
    local = timeline.local_times(rows)
    assert list(timeline.slots(rows)) == list((3600 * local.hour + 60 * local.minute) // step_s)


@given(st.integers(0, 23), st.sampled_from([0, 0.5, 30]), st.integers(0, 2))
def test_an_edition_ends_with_every_day_that_comes_out_and_every_gate(hour, delay, days_before):
    timeline = Timeline(Calendar("Europe/Paris"), utc("2024-03-26"), 3600)
    rules = {"x_forecast": Publication(delay, time(hour), days_before), "power_mw": Publication()}
    record = Record(pd.DataFrame(0.0, range(24 * 12), list(rules)), timeline, rules)
    states = {}
    for instant in range(utc("2024-03-29"), utc("2024-04-02"), 1800):
        known = record.as_of(instant)
        state = known.today, known.latest_gate_day, known.count("x_forecast")
        assert states.setdefault(known.edition, state) == state
    assert len(states) <= 5 * 4  # Midnight, the gate, the results and the column, on five dates.
