"""One made-up series across both clock changes, written as many publishers and vendors would."""

# ruff: noqa: E501 (a layout reads best on one line)

import gzip
import io
import json
import zipfile
from datetime import UTC, datetime, timedelta
from itertools import groupby
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pandas as pd
import pytest

from market.errors import InputError

BERLIN = ZoneInfo("Europe/Berlin")
# Three local days around each clock change.
SPRING, AUTUMN = (
    (datetime(2023, 3, 24, 23, tzinfo=UTC), 71),
    (datetime(2023, 10, 27, 22, tzinfo=UTC), 73),
)


class Row:
    def __init__(self, utc, minutes, value):
        self.utc, self.value = utc, value
        self.start = utc.astimezone(BERLIN)
        self.end = (utc + timedelta(minutes=minutes)).astimezone(BERLIN)
        self.wall_end = self.start.replace(tzinfo=None) + timedelta(minutes=minutes)
        midnight = self.start.replace(hour=0, minute=0, fold=0)
        self.period = int(utc.timestamp() - midnight.timestamp()) // (60 * minutes) + 1
        self.comma = f"{value:,.2f}".translate(str.maketrans(",.", ".,"))
        self.letter = ("B" if self.start.fold else "A") if self.start.hour == 2 else ""
        self.pass_letter = self.letter if self.start.day == 29 else ""
        self.serial = (self.start.replace(tzinfo=None) - datetime(1899, 12, 30)) / timedelta(days=1)


def rows_of(minutes):
    times = [
        first + timedelta(minutes=minutes * n)
        for first, hours in (SPRING, AUTUMN)
        for n in range(hours * 60 // minutes)
    ]
    return [Row(time, minutes, (n * 7919 % 9001 - 700) / 4) for n, time in enumerate(times)]


def assert_is(series, rows):
    assert series.start_s.tolist() == [row.utc.timestamp() for row in rows]
    assert series.values.tolist() == [row.value for row in rows]
    assert set(series.duration_s) == {(rows[1].utc - rows[0].utc).seconds}


LOCAL = {"timezone": "Europe/Berlin"}
# A header, how a row is written, and the options that the file needs.
LAYOUTS = {
    "offset": ("t,v", lambda r: f"{r.start.isoformat()},{r.value}", {}),
    "no header": ("", lambda r: f"{r.start.isoformat()},{r.value}", {}),
    "index column": (",t,v", lambda r: f"{r.period},{r.start:%F %T%z},{r.value}", {}),
    "unnamed time": (",v", lambda r: f"{r.start},{r.value}", {}),
    "milliseconds": ("t,v", lambda r: f"{r.utc:%FT%T}.000Z,{r.value}", {}),
    "offset behind": ("t,v", lambda r: f"{r.utc.astimezone(ZoneInfo('America/New_York')).isoformat(timespec='minutes')},{r.value}", {}),
    "short offset": ("t,v", lambda r: f"{r.start:%F %T%z}"[:-2] + f",{r.value}", {}),
    "zone in brackets": ("t,v", lambda r: f"{r.start.isoformat()}[Europe/Berlin],{r.value}", {}),
    "compact": ("t,v", lambda r: f"{r.utc:%Y%m%dT%H%M%SZ},{r.value}", {}),
    "digits only": ("Datum UTC;v", lambda r: f"{r.utc:%Y%m%d%H%M};{r.comma}", {}),
    "interval": ("t,v", lambda r: f"{r.utc:%FT%H:%MZ}/{r.end.astimezone(UTC):%FT%H:%MZ},{r.value}", {}),
    "abbreviation": ("t,v", lambda r: f"{r.start:%F %T %Z},{r.value}", {}),
    "email style": ("t,v", lambda r: f'"{r.start:%a, %d %b %Y %T %z}",{r.value}', {}),
    "browser style": ("t,v", lambda r: f"{r.start:%a %b %d %Y %T GMT%z} (Central European Time),{r.value}", {}),
    "epoch": ("ts,v", lambda r: f"{r.utc.timestamp():.0f},{r.value}", {}),
    "epoch ms, second": ("v,timestamp", lambda r: f"{r.value},{r.utc.timestamp() * 1000:.0f}", {}),
    "serial": ("Zeit;v", lambda r: f"{r.serial:.6f};{r.value}".replace(".", ","), LOCAL),
    "serial parts": ("Date,Time,v", lambda r: f"{r.serial // 1:.0f},{r.serial % 1:.8f},{r.value}", LOCAL),
    "utc range": ("MTU (UTC),v", lambda r: f"{r.utc:%d.%m.%Y %H:%M} - {r.end.astimezone(UTC):%d.%m.%Y %H:%M},{r.value}", {}),
    "eastern range": ("MTU (EET/EEST),v", lambda r: f"{r.utc.astimezone(ZoneInfo('Europe/Riga')):%d/%m/%Y %H:%M} - x,{r.value}", {}),
    "tight range": ("t;v", lambda r: f"{r.start:%d.%m.%Y %H:%M}-{r.end:%H:%M};{r.comma}", LOCAL),
    "range named for its end": ("Du ... au;v", lambda r: f"{r.start:%F %R} au {r.end:%F %R};{r.comma}", LOCAL),
    "utc and local": ("# time in UTC, local_time in Europe/Berlin\ntime,local_time,v", lambda r: f"{r.utc:%F %R},{r.start:%F %R},{r.value}", {}),
    "utc and local, zone given": ("time,local_time,v", lambda r: f"{r.utc:%F %R},{r.start:%F %R},{r.value}", LOCAL),
    "a country, not a zone": ("t,Country,v", lambda r: f"{r.start:%F %R},EST,{r.value}", LOCAL),
    "two clocks": ("Date,Time (UTC),Time,v", lambda r: f"{r.start:%F},{r.utc:%R},{r.start:%R},{r.value}", LOCAL),
    "traded the day before": ("Trading day,Delivery day,Period,v", lambda r: f"{r.start - timedelta(days=1):%F},{r.start:%F},{r.period},{r.value}", LOCAL),
    "published the day before": ("Doba;Okres;v;Znacznik", lambda r: f"{r.start:%F};{r.period};{r.comma};{r.start - timedelta(days=1):%F 14:%d}", LOCAL),
    "clock range": ("Date;Time;v", lambda r: f"{r.start:%F};{r.start:%H:%M}-{r.end:%H:%M};{r.comma}", LOCAL),
    "zone column": ("Datum;Zeitzone;von;bis;v", lambda r: f"{r.start:%d.%m.%Y;%Z;%H:%M};{r.end:%H:%M};{r.comma}", {}),
    "two zone columns": ("Datum;von;Zeitzone von;bis;Zeitzone bis;v", lambda r: f"{r.start:%d.%m.%Y;%H:%M;%Z};{r.end:%H:%M;%Z};{r.comma}", {}),
    "lettered clock": ("Zeit von [CET/CEST];Zeit bis [CET/CEST];v", lambda r: f"{r.start:%d.%m.%Y} {r.start.hour}{r.pass_letter}:{r.start:%M:%S};{r.end:%d.%m.%Y %T};{r.comma}", {}),
    "end first": ("b;a;v", lambda r: f"{r.end:%F %R};{r.start:%F %R};{r.comma}", LOCAL),
    "issue time first": ("PublishTime,StartTime,v", lambda r: f"{r.utc + timedelta(hours=2):%FT%TZ},{r.utc:%FT%TZ},{r.value}", {}),
    "named end": ("period_end,v", lambda r: f"{r.end.isoformat()},{r.value}", {}),
    "end, new clock": ("Zeit;v", lambda r: f"{r.end:%d.%m.%Y %R};{r.comma}", LOCAL | {"label": "end"}),
    "end, old clock": ("Ende;v", lambda r: f"{r.wall_end:%d.%m.%Y %R};{r.comma}", LOCAL),
    "end at 24:00": ("Tag;Zeit;v", lambda r: f"{r.start:%d.%m.%Y};{r.wall_end:%R};{r.comma}".replace(";00:00", ";24:00"), LOCAL),
    "twelve hours": ("t,v", lambda r: f"{r.start:%m/%d/%Y %I:%M:%S %p},{r.value}", LOCAL),
    "twelve hours, split": ("Date,Time,v", lambda r: f'"{r.start:%b %d, %Y}",{r.start:%I:%M%p},{r.value}'.lower(), LOCAL),
    "short year": ("#Date;Time;INV;v", lambda r: f"{r.start:%d.%m.%y;%T};1;{r.comma}", LOCAL),
    "finnish": ("Aika;v", lambda r: f"{r.start.day}.{r.start.month}.2023 {r.start.hour}.{r.start:%M};{r.comma}", LOCAL),
    "dotted clock": ("Dato;Tid;v", lambda r: f"{r.start:%d-%m-%Y;%H.%M};{r.comma}", LOCAL),
    "packed clock": ("date,time,v", lambda r: f"{r.start:%Y%m%d},{int(f'{r.start:%H%M}')},{r.value}", LOCAL),
    "french": ("Date;v", lambda r: f"mar. {r.start.day} {'mars' if r.start.month == 3 else 'oct.'} 2023 {r.start:%Hh%M};{r.comma.replace('.', chr(0x202F))}", LOCAL),
    "spanish": ("Fecha;v", lambda r: f"{r.start.day} de {'marzo' if r.start.month == 3 else 'octubre'} de 2023 {r.start:%I:%M} {'a' if r.start.hour < 12 else 'p'}. m.;{r.comma}", LOCAL),
    "hungarian": ("Időpont;v", lambda r: f"{r.start:%Y. %m. %d. %H:%M};{r.comma}", LOCAL),
    "japanese": ("日時,v", lambda r: f"{r.start:%Y年%m月%d日 %H:%M},{r.value}", LOCAL),
    "clock first": ("t;v", lambda r: f"{r.start:%H:%M %d/%m/%Y};{r.comma}", LOCAL),
    "midnight left out": ("t;v", lambda r: f"{r.start:%d.%m.%Y %R};{r.comma}".replace(" 00:00", ""), LOCAL),
    "summer flag": ("t,v", lambda r: f"{r.start:%F %T}{' DST' * bool(r.start.dst())},{r.value}", LOCAL),
    "merged dates": ("Tag;Zeit;v", lambda r: f"{r.start:%d.%m.%Y}" * (r.period == 1) + f";{r.start:%R};{r.comma}", LOCAL),
    "date parts": ("Year,Month,Day,Hour,Minute,v", lambda r: f"{r.start:%Y,%m,%d,%H,%M},{r.value}", LOCAL),
    "periods": ("Data;Okres;v", lambda r: f"{r.start:%Y%m%d};{r.period};{r.comma}", LOCAL),
    "periods from 0": ("Date,ISP,v", lambda r: f"{r.start:%F},{r.period - 1},{r.value}", LOCAL),
    "periods, odd name": ("Päivä;Nr;v", lambda r: f"{r.start:%F};{r.period};{r.comma}", LOCAL),
    "date at midnight": ("Date,Period,v", lambda r: f"{r.start:%F} 00:00:00,{r.period},{r.value}", LOCAL),
    "zone in title": ("Plant;North\nTime zone;Europe/Berlin\nFrom;25.03.2023 00:00\nt;v", lambda r: f"{r.start:%d.%m.%Y %R};{r.comma}", {}),
    "format row": ("Datum und Uhrzeit;v\n[dd.MM.yyyy HH:mm];[Wh]", lambda r: f"{r.start:%d.%m.%Y %R};{r.comma}", LOCAL),
    "comments": ("# Site 7, exported 2023-11-02\n# lat,lon: 50,8\nt,v", lambda r: f"{r.start},{r.value}", {}),
    "bars": ("t|v", lambda r: f"{r.start}|{r.comma}", {}),
    "spaces": ("date  time   v", lambda r: f"{r.start:%F  %R} {r.value:10}", LOCAL),
    "quoted commas": ("t,v", lambda r: f'{r.start},"{r.comma}"', {}),
    "saved as one cell": ('"t,""v"""', lambda r: f'"{r.start},""{r.value}"""', {}),
    "stray semicolons": ("t,v;;", lambda r: f"{r.start},{r.value};;", {}),
    "formula text": ("t,v", lambda r: f'="{r.start:%F %R}",="{r.value}"', LOCAL),
}  # fmt: skip
HOURLY = {
    "hour range": (";Hours;v", lambda r: f"{r.start:%d-%m-%Y;%H}\xa0-\xa0{r.wall_end:%H};{r.comma}", LOCAL),
    "hour range in date": ("Dato/klokkeslett;v", lambda r: f"{r.start:%F Kl. %H}-{r.wall_end:%H};{r.comma}", LOCAL),
    "hours elapsed": ("Data;Ora;v", lambda r: f"{r.start:%d/%m/%Y};{r.period};{r.comma}", LOCAL),
    "hours on the clock": ("Date,Hour,v", lambda r: f"{r.start:%F},{r.start.hour},{r.value}", LOCAL),
    "hour ending": ("Date,Hour Ending,v", lambda r: f"{r.start:%F},{r.start.hour + 1},{r.value}", LOCAL),
    "lettered hours": ("Datum;Stunde;v", lambda r: f"{r.start:%F};{r.start.hour + 1}{r.pass_letter};{r.comma}", LOCAL),
    "hour in digits": ("STATION;MESS_DATUM;v", lambda r: f"  44;{r.utc:%Y%m%d%H}; {r.value}", {"timezone": "UTC"}),
}  # fmt: skip
QUARTERLY = {
    "hour and quarter": ("Fecha;Hora;Cuarto;v", lambda r: f"{r.start:%F};{(r.period + 3) // 4};{(r.period - 1) % 4 + 1};{r.comma}", LOCAL),
    "hour and period": ("Data;Ora;Periodo;v", lambda r: f"{r.start:%F};{(r.period + 3) // 4};{r.period};{r.comma}", LOCAL),
    "ends unannounced": ("Zeit;v", lambda r: f"{r.end:%d.%m.%Y %R};{r.comma}", LOCAL),
}  # fmt: skip
CASES = [
    pytest.param(*layout, minutes, id=f"{name}, {minutes} min")
    for layouts, steps in ((LAYOUTS, (60, 15)), (HOURLY, (60,)), (QUARTERLY, (15,)))
    for name, layout in layouts.items()
    for minutes in steps
]


@pytest.mark.parametrize(("header", "line", "options", "minutes"), CASES)
def test_a_layout_reads_exactly(read, header, line, options, minutes):
    rows = rows_of(minutes)
    text = "\n".join([header, *map(line, rows)])
    assert_is(read(text, "v" if header else "2", **options), rows)


def days_of(rows):
    return [list(day) for _, day in groupby(rows, lambda row: row.start.date())]


def test_a_row_for_each_day_with_lettered_hours(read):
    rows = rows_of(60)
    hours = ["1", "2", "3A", "3B", *map(str, range(4, 25))]
    lines = ["# Prices", "Delivery day," + ",".join(f"Hour {h}" for h in hours) + ",Baseload"]
    for day in reversed(days_of(rows)):
        values = {f"{row.start.hour + 1}{row.letter}": str(row.value) for row in day}
        lines.append(
            f"{day[0].start:%d/%m/%Y}," + ",".join(values.get(h, "") for h in hours) + ",5"
        )
    assert_is(read("\n".join(lines)), rows)


def test_a_row_for_each_day_with_counted_quarters(read):
    rows = rows_of(15)
    lines = ["Meter;Date;" + ";".join(map(str, range(1, 101)))]
    lines += [f"A7;{d[0].start:%F};" + ";".join(row.comma for row in d) for d in days_of(rows)]
    assert_is(read("\n".join(lines), "value", **LOCAL), rows)


def test_a_column_for_each_day(read):
    rows = rows_of(60)
    days = days_of(rows)
    lines = ["Hour;" + ";".join(f"{day[0].start:%F}" for day in days)]
    lines += [
        f"{n + 1};" + ";".join(d[n].comma if n < len(d) else "" for d in days) for n in range(25)
    ]
    assert_is(read("\n".join(lines), **LOCAL), rows)


def test_the_day_named_in_the_title_alone(read):
    day = days_of(rows_of(60))[4]
    lines = ["Výsledky denního trhu - 29.10.2023", "", "Hodina;Cena (EUR/MWh)"]
    lines += [*(f"{row.period};{row.comma}" for row in day), "Celkem;12,5"]
    assert_is(read("\n".join(lines), **LOCAL), day)


def test_a_section_for_each_day(read):
    rows = rows_of(60)
    cells = [["Prices"], ["25.03.2023 00:00 - 31.10.2023 00:00 - CET/CEST"]]
    for day in days_of(rows):
        cells += [
            [],
            [f"{day[0].start:%d.%m.%Y}"],
            ["MTU", "Area"],
            ["", "Price"],
            ["", "[EUR/MWh]"],
        ]
        cells += [[f"{row.start:%R} - {row.wall_end:%R}", row.value] for row in day]
    assert_is(read(workbook({"a": cells}), "Price"), rows)


def test_periods_that_change_from_hours_to_quarters(read):
    hours, quarters = days_of(rows_of(60))[3], days_of(rows_of(15))[4]
    lines = [f"{row.start:%F},{row.period},{row.value}" for row in hours + quarters]
    series = read("\n".join(["day,period,v", *lines]), **LOCAL)
    assert series.start_s.tolist() == [row.utc.timestamp() for row in hours + quarters]
    assert series.duration_s.tolist() == [3600] * 24 + [900] * 100


def test_groups_above_equal_names(read):
    lines = ["Time,Inverter 1,,Inverter 2,", ",Power,Energy,Power,Energy", ",kW,kWh,kW,kWh"]
    rows = rows_of(60)
    series = read(
        "\n".join(lines + [f"{r.start},1,2,{r.value},3" for r in rows]), "Inverter 2 Power"
    )
    assert_is(series, rows)
    assert series.unit.text == "kW"


def test_a_second_table_below_the_first(read):
    rows = rows_of(60)
    lines = [
        "t,v",
        *(f"{r.start},{r.value}" for r in rows),
        "",
        "day,sum",
        "2023-03-25,4",
        "2023-03-26,5",
    ]
    assert_is(read("\n".join(lines), "v"), rows)


def test_downloads_joined_with_their_headers_and_an_overlap(read):
    rows = rows_of(15)
    parts = [
        ["Zeit;v", *(f"{r.start:%F %R};{r.comma}" for r in part)]
        for part in (rows[:500], rows[300:])
    ]
    series = read("\n".join(parts[0] + parts[1]), **LOCAL)
    assert_is(series, rows)
    assert "200 row(s) that repeat" in series.notes[0]


def workbook(sheets):
    book = openpyxl.Workbook()
    book.active.append(["Notes on this export"])
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def zipped(files):
    with zipfile.ZipFile(saved := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return saved.getvalue()


def plain(rows):
    return "t,v\n" + "".join(f"{row.start},{row.value}\n" for row in rows)


def naive(row):
    return row.start.replace(tzinfo=None)


def html(rows):
    body = "".join(f"<tr><td>{r.start}<td><b>{r.comma}</b></td></tr>" for r in rows)
    return f"<html><table><tr><th colspan=2>Prices</th></tr><tr><th>t<th>v</tr>{body}</table>"


def xml_sheet(rows):
    cells = [("t", "v"), *((f"{naive(r):%FT%T}.000", r.value) for r in rows)]
    line = "<Row><Cell><Data>{}</Data></Cell><Cell ss:Index='3'><Data>{}</Data></Cell></Row>"
    return f"<?xml version='1.0'?><Workbook>{''.join(line.format(*c) for c in cells)}</Workbook>"


def open_document(rows):
    office = "urn:oasis:names:tc:opendocument:xmlns"
    text = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
    cell = '<table:table-cell office:value-type="{0}" office:{1}="{2}"/>'
    lines = [text.format("t") + text.format("v")] + [
        cell.format("date", "date-value", f"{naive(r):%FT%T}")
        + cell.format("float", "value", r.value)
        for r in rows
    ]
    body = "".join(f"<table:table-row>{line}</table:table-row>" for line in lines)
    content = (
        f'<office:document-content xmlns:office="{office}:office:1.0" xmlns:table="{office}:table:1.0">'
        f'<office:body><office:spreadsheet><table:table table:name="a">{body}</table:table>'
        "</office:spreadsheet></office:body></office:document-content>"
    )
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped({"mimetype": kind, "META-INF/manifest.xml": "<m/>", "content.xml": content})


FORMATS = {
    "workbook": lambda rows: workbook({"a": [["Title"], [], ["t", "v"], *([naive(r), r.value] for r in rows)]}),
    "workbook, split": lambda rows: workbook({"a": [["d", "t", "v"], *([naive(r).date(), naive(r).time(), r.value] for r in rows)]}),
    "workbook, text": lambda rows: workbook({"a": [["t", "v"], *([f"{r.start:%d.%m.%Y %R}", r.comma] for r in rows)]}),
    "workbook, pasted": lambda rows: workbook({"a": [[line] for line in plain(rows).split("\n")]}),
    "open document": open_document,
    "parquet": lambda rows: pd.DataFrame({"v": [r.value for r in rows]}, pd.DatetimeIndex([r.utc for r in rows]).tz_convert("Asia/Tokyo")).to_parquet(),
    "parquet, local": lambda rows: pd.DataFrame({"t": list(map(naive, rows)), "v": np.float32([r.value for r in rows])}).to_parquet(),
    "json records": lambda rows: json.dumps({"n": 1, "data": [{"t": str(r.start), "v": r.value} for r in rows]}),
    "json lists": lambda rows: json.dumps({"unix_seconds": [r.utc.timestamp() for r in rows], "v": [r.value for r in rows]}),
    "json lines": lambda rows: "\n".join(json.dumps({"t": str(r.start), "v": r.value}) for r in rows),
    "html": html,
    "xml sheet": xml_sheet,
    "gzip": lambda rows: gzip.compress(plain(rows).encode()),
    "zip": lambda rows: zipped({"readme.txt": "Thank you for your download.", "data.csv": plain(rows)}),
    "utf-16, no mark": lambda rows: plain(rows).encode("utf-16-le"),
}  # fmt: skip


@pytest.mark.parametrize("name", FORMATS)
def test_a_format_is_known_by_its_content_not_its_name(read, name):
    rows = rows_of(15)
    assert_is(read(FORMATS[name](rows), "v", **LOCAL), rows)


def test_sheets_are_joined_only_when_asked(read):
    rows = rows_of(60)
    parts = {"March": rows[:71], "October": rows[71:]}
    book = workbook({k: [["t", "v"], *([naive(r), r.value] for r in v)] for k, v in parts.items()})
    with pytest.raises(InputError, match=r"'March', 'October'.*--sheet March"):
        read(book, "v", **LOCAL)
    assert_is(read(book, "v", sheet="october", **LOCAL), rows[71:])
    assert_is(read(book, "v", sheet="*", **LOCAL), rows)


@pytest.mark.parametrize("lost", [slice(100, 105), slice(-30, None), slice(1500, 1501)])
def test_a_workbook_that_has_lost_bytes_is_refused(read, lost):
    book = bytearray(FORMATS["workbook"](rows_of(60)))
    del book[lost]
    with pytest.raises(InputError, match="damaged"):
        read(bytes(book), "v", **LOCAL)


def test_a_stored_number_is_not_taken_for_a_thousand(read):
    book = workbook(
        {"a": [["t", "v"], ["2024-01-01T00:00Z", 1.234], ["2024-01-01T01:00Z", 2.5e-7]]}
    )
    assert read(book).values.tolist() == [1.234, 2.5e-7]
