"""Rows that share a time, nested records, and the headers that once misled."""

# ruff: noqa: E501 (a case reads best on one line)

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from market.errors import InputError
from market.reading.options import Options
from market.reading.reader import read_series
from market.reading.text import to_utf8
from market.reading.units import unit_in


def by_time(series):
    return {f"{time:%d %H:%M}": value for time, value in series.to_pandas().items()}


INVERTERS = """time,unit name,P (kW)
2024-06-01T04:00Z,A,1
2024-06-01T04:05Z,A,2
2024-06-01T04:05Z,B,10
2024-06-01T04:10Z,A,3
2024-06-01T04:10Z,B,20
2024-06-01T04:15Z,A,
2024-06-01T04:15Z,B,30
"""


def test_inverters_are_added_up(read):
    with pytest.raises(InputError, match="add them up with --sum 'unit name'"):
        read(INVERTERS, "P")
    series = read(INVERTERS, "P", sum="unit name")
    np.testing.assert_equal(series.values, [1, 12, 23, np.nan])
    assert series.unit.text == "kW" and "In 1 of 4 intervals" in series.notes[-1]
    with pytest.raises(InputError, match="a sum already"):
        read(INVERTERS.replace(",B,", ",Total,"), "P", sum="unit name")


def test_each_inverter_passes_through_the_repeated_hour_on_its_own(read):
    clocks = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]
    rows = [f"2024-10-27 {clock},{name},{n * size}" for n, clock in enumerate(clocks) for name, size in (("A", 1), ("B", 10))]  # fmt: skip
    series = read("\n".join(["time,id,kW", *rows]), "kW", sum="id", timezone="Europe/Berlin")
    assert series.values.tolist() == [0, 11, 22, 33, 44, 55]


@given(st.dictionaries(st.tuples(st.integers(0, 11), st.sampled_from("ABC")), st.integers(0, 99)))
def test_a_sum_is_that_of_the_rows_of_each_time(tmp_path_factory, cells):
    cells = {(n, name): 1 for n in range(12, 36) for name in "ABC"} | {(n, "A"): 0 for n in range(12)} | cells  # fmt: skip
    rows = [f"2024-06-01T{n // 4:02}:{n % 4 * 15:02}Z,{name},{v}" for (n, name), v in cells.items()]
    path = tmp_path_factory.getbasetemp() / "sum.csv"
    path.write_text("\n".join(["time,id,kW", *rows]))
    expected = [sum(cells.get((n, name), 0) for name in "ABC") for n in range(36)]
    assert read_series(path, "kW", Options(sum="id")).values.tolist() == expected


@pytest.mark.parametrize(
    ("label", "unit"),
    [
        ("P (kW)", "kW"), ("P_kW", "kW"), ("Inverter 1 P (kWh)", "kWh"), ("Grid CT (kW)", "kW"),
        ("Active energy Wh (A)", "Wh"), ("kWh delivered", "kWh"), ("Power W (roof)", "W"),
        ("Price (p/kWh)", "p/kWh"), ("price_p_kwh", "p_kwh"), ("spot_ct_kwh", "ct_kwh"),
        ("Roof W inverter", None), ("Roof 30 kW output", None), ("Yield kWh/kWp", None),
    ],
)  # fmt: skip
def test_a_unit_anywhere_in_a_name(label, unit):
    found = unit_in(label)
    assert (found and found.text) == unit


@pytest.mark.parametrize("changed", ["LASTCHANGED", "WRITTEN"])
def test_a_time_of_record_is_not_the_intervals(read, changed):
    rows = [f"2021/12/01 00:{m + 5:02}:00,{m},2021/12/01 00:{m:02}:03" for m in range(0, 30, 5)]
    series = read("\n".join([f"SETTLEMENTDATE,RRP,{changed}", *rows]), "RRP")
    assert by_time(series)["30 14:00"] == 0


def test_ends_in_gmt_settle_times_that_say_nothing(read):
    ends = pd.date_range("2025-06-03 06:00", periods=24, freq="h")
    rows = [f"{end - pd.Timedelta('5h'):%m/%d/%Y %T},{end:%m/%d/%Y %T},{n}" for n, end in enumerate(ends)]  # fmt: skip
    for header in ("Interval,GMTIntervalEnd,LMP", "Hour,UTC interval end,LMP"):
        assert by_time(read("\n".join([header, *rows]), "LMP"))["03 05:00"] == 0


def test_nodes_with_several_kinds_of_row_in_standard_time(read):
    hours = ",".join(f"HE {n}" for n in range(1, 25))
    rows = [f"N{node},Hub,{kind},{','.join([str(node + size)] * 24)}" for node in range(700) for kind, size in (("LMP", 0), ("MCC", 0.25), ("MLC", 0.5))]  # fmt: skip
    text = "\n".join(["Prices", "07/04/2026", ",,,All Hours-Ending are Eastern Standard Time (EST)", f"Node,Type,Value,{hours}", *rows])  # fmt: skip
    with pytest.raises(InputError, match="told apart by 'Node'"):
        read(text, "value")
    series = read(text, "value", where={"Node": "N650", "Value": "MCC"})
    assert by_time(series)["04 05:00"] == 650.25 and len(series.values) == 24
    told = read(text, "value", where={"Node": "N1", "Value": "LMP"}, timezone="America/New_York")
    assert "The file says Eastern Standard Time" in told.notes[0]


def test_records_within_records(read):
    def day(area, level):
        prices = [{"start": f"2024-07-08T0{h}:00Z", "price": level + h, "by": {"SE3": h}} for h in range(3)]  # fmt: skip
        return {"area": area, "unit": "EUR/MWh", "averagePrice": level + 1, "prices": prices}

    series = read(json.dumps([day("A", 10)]), "price")
    assert series.values.tolist() == [10, 11, 12] and series.currency == "EUR"
    both = json.dumps([day("A", 10), day("B", 20)])
    assert read(both, "price", where={"area": "B"}).values.tolist() == [20, 21, 22]
    assert read(both, "by.SE3").values.tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    "record",
    [
        "<row><time>{}</time><price>{}</price></row>",
        '<p:Item time="{}" price="{}"/>',
        '<Item><time>{}</time><price unit="EUR/MWh">{}</price></Item>',
    ],
)
def test_flat_records_in_xml(read, record):
    rows = "".join(record.format(f"2024-07-08T0{h}:00Z", h + 0.5) for h in range(3))
    text = f'<?xml version="1.0" encoding="UTF-16"?><a xmlns:p="urn:p"><b>{rows}</b></a>'
    assert read(text.encode("utf-16"), "price").values.tolist() == [0.5, 1.5, 2.5]


def document(curve, resolution="PT60M", end="2024-07-08T04:00Z"):
    points = "".join(f"<Point><position>{n}</position><price.amount>{n}0</price.amount></Point>" for n in (1, 3))  # fmt: skip
    return (
        '<Publication_MarketDocument xmlns="urn:x"><TimeSeries><currency_Unit.name>PLN</currency_Unit.name>'
        f"<price_Measure_Unit.name>MWH</price_Measure_Unit.name><curveType>{curve}</curveType><Period>"
        f"<timeInterval><start>2024-07-08T00:00Z</start><end>{end}</end></timeInterval>"
        f"<resolution>{resolution}</resolution>{points}</Period></TimeSeries></Publication_MarketDocument>"
    )


def test_a_market_document_repeats_points_only_if_its_curve_says_so(read):
    series = read(document("A03"), "price.amount")
    assert series.values.tolist() == [10, 10, 30, 30] and series.unit.text == "PLN/MWh"
    np.testing.assert_equal(read(document("A01"), "price.amount").values, [10, np.nan, 30, np.nan])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('<?xml version="1.0"?><!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "entities"),
        ("<a>" * 40 + "</a>" * 40, "levels of XML"),
        (document("A03", "PT1S", "2099-01-01T00:00Z"), "limit"),
        (document("A03", "P1Y"), "resolution is 'P1Y'"),
        (document("A03", end="soon"), "time or position"),
        (document("A03")[:-9], "not valid XML"),
        ("<Acknowledgement_MarketDocument><Reason><text>No data</text></Reason></Acknowledgement_MarketDocument>", "'No data'"),
        ("<html><body>Log in</body></html>", "Did the download fail"),
        ("LOCATION,Here,-,NLD\nDESIGN CONDITIONS,0\n", r"weather file \(EPW\)"),
    ],
)  # fmt: skip
def test_what_is_not_read_is_called_by_its_name(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize("header", ["Preis €/MWh", "Temp °C", "øre/kWh", "Päivä;Sähkö"])
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16", "utf-16-be"])
def test_one_odd_letter_in_a_long_table(header, encoding):
    text = f"t;{header}\n" + "2024-06-01 00:00;1\n" * 500
    assert to_utf8(text.encode(encoding))[0] == text.encode()


def test_a_stray_byte_in_utf8_costs_neither_a_name_nor_a_currency(read):
    text = "Zeit;Süd (€/MWh);Notiz\n2024-06-01T00:00Z;1;\n2024-06-01T01:00Z;2;".encode()
    series = read(text + "für".encode("cp1252"), "Süd")
    assert (series.values.tolist(), series.unit.currency) == ([1, 2], "EUR")
