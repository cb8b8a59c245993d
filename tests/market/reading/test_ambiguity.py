"""What a file leaves open is refused with its cure, or assumed aloud."""

# ruff: noqa: E501 (a case reads best on one line)

import numpy as np
import pandas as pd
import pytest

from market.errors import InputError

UTC = {"timezone": "UTC"}


def hourly(*values, separator=";"):
    lines = [f"2024-06-01T{n:02}:00Z{separator}{value}" for n, value in enumerate(values)]
    return "\n".join([f"time{separator}v", *lines])


def stamped(*stamps, header="time"):
    return "\n".join([f"{header};v", *(f"{stamp};{n}" for n, stamp in enumerate(stamps))])


def starts(series):
    return [f"{time:%m-%d %H:%M}" for time in series.to_pandas().index]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (stamped("2024-06-01 10:00", "2024-06-01 11:00"), {}, "no time zone.*--timezone"),
        (stamped("01/02/2024 10:00", "01/02/2024 11:00"), UTC, "--dates dmy.*--dates mdy"),
        (stamped("13/02/2024 10:00", "02/14/2024 11:00"), UTC, "'02/14/2024' is no date"),
        (stamped("13/02/2024 10:00", "13/02/2024 11:00"), UTC | {"dates": "mdy"}, "is no date"),
        (stamped("2024-06-01 10:00 CET", "2024-06-01 11:00 CET"), {}, "CET in summer.*UTC\\+1"),
        (stamped("2024-06-01 10:00", "2024-06-01 11:00"), {"timezone": "Berlin"}, "no time zone"),
        (stamped(*pd.date_range("2024-06-01 01:00", periods=24, freq="h")), UTC, "--label end"),
        (stamped("2024-01-02 10:00", "2024-02-02 10:00", "13/02/2024 10:00"), UTC, "swapped day"),
        (hourly("1.234", "567"), {}, "line 2.*'1.234'.*--decimal point or --decimal comma"),
        (hourly("1.5", "2,5", "3.5"), {}, "line 3.*'2,5'.*decimal point"),
        (hourly("1.5", "2.5"), {"decimal": "comma"}, "line 2.*decimal comma"),
        (hourly("1", "offline", "2"), {}, "line 3.*--missing offline"),
        (hourly("1", "1e999"), {}, "line 3.*too large"),
        (hourly("900 W", "1.2 kW"), {}, "mix units"),
        (hourly("1,5", "2,5", separator=","), {}, "line 2 has 3 fields.*decimal comma"),
        (hourly(1, "2;7", 3), {}, "line 3 has 3 fields"),
        (hourly(1, '"2', 3, 4), {}, "line 3 opens a quote"),
        (hourly(1, 2, 3).replace("T01", "T71"), {}, "line 3 has values, but its time"),
        (hourly(1, 2, 3, 4).replace("01T00", "31T00"), {}, "line 2 has values, but its time"),
        (hourly(1, 2, 3, 4).replace("01T03", "31T03"), {}, "line 5 has values, but its time"),
        (hourly(1, 2, 3).replace("T01", "T00"), {}, "line 2 and line 3 give 'v' two values"),
        (hourly(1, 2) + "\ntime;w\n2024-06-01T09:00Z;5", {}, "line 4 starts a table"),
        ("t;v;v\n2024-06-01T00:00Z;1;2", {}, "fits several columns.*2 for.*3 for"),
        ("t;value\n2024-06-01T00:00Z;1", {}, "no column 'v'.*'value'"),
        ("d;hour;v\n2024-06-01;24;1\n2024-06-01;25;2", UTC, "25 periods"),
        ("d;period;v\n2024-06-01;1;1\n2024-06-01;2;2", UTC, "length is unknown"),
        ("a;v\n1;2\n3;4", {}, "no column of dates"),
        ("time;v\n", {}, "no table|no rows"),
        (" \n", {}, "empty"),
        ("<!DOCTYPE html><html>Please log in</html>", {}, "download fail"),
        ('{"a": [1, 2', {}, "not valid JSON"),
        (b"PK\x03\x04 cut off", {}, "damaged"),
        (b"\xd0\xcf\x11\xe0 cut off", {}, "damaged"),
        (b"PAR1 cut off", {}, "damaged"),
        (b"\x1f\x8b cut off", {}, "damaged"),
        (bytes(range(256)) * 9, {}, "not a table"),
        (hourly(1, 2), {"encoding": "klingon"}, "no encoding"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_a_refusal_names_the_file_the_cause_and_the_cure(read, content, options, message):
    with pytest.raises(InputError, match=f"export.csv: .*({message})"):
        read(content, "v", **options)


def test_several_areas_need_a_filter(read):
    text = "t;Area;v\n" + "".join(
        f"2024-06-01T{hour:02}:00Z;{area};{hour + 100 * n}\n"
        for hour in range(3)
        for n, area in enumerate(("NO1", "SE3"))
    )
    with pytest.raises(InputError, match=r"'NO1', 'SE3'.*--where Area=NO1"):
        read(text, "v")
    assert read(text, "v", where={"area": "s*"}).values.tolist() == [100, 101, 102]
    with pytest.raises(InputError, match="no row has 'FI'"):
        read(text, "v", where={"Area": "FI"})


@pytest.mark.parametrize(
    ("cells", "options", "values"),
    [
        (("1.234", "567"), {"decimal": "comma"}, [1234, 567]),
        (("1.234", "567"), {"decimal": "point"}, [1.234, 567]),
        (("1.234", "0.567"), {}, [1.234, 0.567]),
        (("1.234", "1.234.567"), {}, [1234, 1234567]),
        (("1,234", "5,5"), {}, [1.234, 5.5]),
        (("−1,5", "(2,5)", "3,5-", "+4", "１２"), {}, [-1.5, -2.5, -3.5, 4, 12]),
        (("1 234,5 €", "–", "#NV"), {}, [1234.5, np.nan, np.nan]),
        (("-999.0", "off", "2"), {"missing": ("-999", "OFF")}, [np.nan, np.nan, 2]),
    ],
)
def test_numbers(read, cells, options, values):
    np.testing.assert_array_equal(read(hourly(*cells), "v", **options).values, values)


def test_another_column_shows_the_decimal_mark(read):
    assert read("t;v;w\n2024-06-01T00:00Z;1.234;0,5", "v").values.tolist() == [1234]
    assert read("t;v;w\n2024-06-01T00:00Z;1.234;0.5", "v").values.tolist() == [1.234]


@pytest.mark.parametrize(
    ("content", "options", "first", "note"),
    [
        (stamped("01/02/2024 23:00", "01/03/2024 00:00"), UTC, "01-02 23:00", "month first"),
        (stamped("01/02/2024 23:00", "01/03/2024 00:00", header="MTU"), UTC, "01-02 23:00", "month first"),
        (stamped("2024-06-01 10:00", header="Time (CET)"), {}, "06-01 08:00", "with summer time"),
        (stamped("2024-06-01 10:00", header="HourUTC"), {"timezone": "CET"}, "06-01 10:00", "not used"),
        (stamped("2024-03-31 01:00", "2024-03-31 02:00"), {"timezone": "CET"}, "03-31 00:00", "skips"),
        (stamped("2024-10-27 02:00", "2024-10-27 03:00"), {"timezone": "CET"}, "10-27 00:00", "once"),
        (stamped(*(f"2024-06-01 10:{t}" for t in ("00:04", "04:57", "10:02"))), UTC, "06-01 10:00", "rounded"),
        (stamped("2024-06-01 10:14:59", "2024-06-01 10:29:59"), UTC, "06-01 10:00", "as the ends"),
        (hourly("1;5", 2, "3;5").replace(";v", ";v;w"), {}, "06-01 00:00", "fewer fields"),
        (hourly(1, -9999, 2), {}, "06-01 00:00", "--missing '-9999'"),
        (hourly(1, 2) + "\n;3", {}, "06-01 00:00", "totals"),
    ],
)  # fmt: skip
def test_an_assumption_is_noted(read, content, options, first, note):
    series = read(content, "v", **options)
    assert starts(series)[0] == first
    assert any(note in text for text in series.notes), series.notes


def test_a_fixed_offset_overrides_a_loose_cet(read):
    series = read(stamped("2024-06-01 10:00", header="Time (CET)"), timezone="UTC+1")
    assert (starts(series), series.notes) == (["06-01 09:00"], [])


def test_a_likely_zone_is_taken_only_if_the_clock_change_shows_it(read):
    text = stamped(*(f"2024-10-27 0{hour}:00" for hour in (1, 2, 2, 3)))
    assert starts(read(text, likely_timezone="Europe/Paris"))[0] == "10-26 23:00"
    with pytest.raises(InputError, match="no time zone"):
        read(text, likely_timezone="Europe/Helsinki")


def test_a_lost_row_in_the_repeated_hour_does_not_move_the_others(read):
    clocks = ("01:45", "02:00", "02:30", "02:45", "02:00", "02:15", "02:30", "02:45", "03:00")
    series = read(stamped(*(f"2024-10-27 {clock}" for clock in clocks)), timezone="Europe/Berlin")
    assert [start[6:] for start in starts(series)[1:6]] == [
        "00:00",
        "00:30",
        "00:45",
        "01:00",
        "01:15",
    ]


@pytest.mark.parametrize(
    ("name", "page"), [("Мощность", "cp1251"), ("Výkon střídače", "cp1250"), ("发电量", "gbk")]
)
def test_a_name_is_found_in_any_code_page(read, name, page):
    assert read(f"t;a;{name}\n2024-06-01T00:00Z;1;2".encode(page), name).values.tolist() == [2]


def test_a_log_may_open_with_hours_of_empty_values(read):
    times = pd.date_range("2024-06-01", periods=600, freq="min", tz="UTC")
    series = read(
        "t;v\n" + "".join(f"{t};{'1,5' * (n >= 500)}\n" for n, t in enumerate(times)), "v"
    )
    assert (len(series.values), np.nansum(series.values)) == (600, 150)


def test_a_hole_does_not_lengthen_the_interval_before_it(read):
    minutes = [0, 15, 30, 45, 60, 90, 120, 150, 165, 180, 195, 210]
    text = stamped(
        *(pd.Timestamp("2024-06-01", tz="UTC") + pd.Timedelta(minutes=m) for m in minutes)
    )
    assert set(read(text).duration_s) == {900}
