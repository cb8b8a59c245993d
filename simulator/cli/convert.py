"""`pvbess convert`: look into any supported file, or write one of its columns as `time,value`."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from market.errors import InputError
from simulator.cli.data_options import Where, filters_of

if TYPE_CHECKING:
    from market.reading.options import Options
    from market.reading.series import Series
    from market.reading.sheet import Sheet

_UNSAID = "What the file leaves unsaid"


def _text(help_text: str, metavar: str) -> typer.models.OptionInfo:
    return typer.Option(help=help_text, metavar=metavar, rich_help_panel=_UNSAID)


def convert(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="CSV, workbook, Parquet, JSON, ...")],
    column: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="A name, or a position from 1. Left out: list them."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="CSV", help="The file to write. Left out: print it.")
    ] = None,
    where: Where = None,
    sum_over: Annotated[
        str | None,
        typer.Option("--sum", metavar="COLUMN", help="Add up the rows that differ in this column."),
    ] = None,
    timezone: Annotated[str | None, _text("Such as Europe/Berlin, UTC or UTC+1.", "ZONE")] = None,
    label: Annotated[
        Literal["start", "end"] | None,
        _text("The edge of its interval a stamp marks.", "start|end"),
    ] = None,
    dates: Annotated[
        Literal["dmy", "mdy", "ymd"] | None, _text("The order in 01/02/24.", "dmy|mdy|ymd")
    ] = None,
    decimal: Annotated[
        Literal["point", "comma"] | None, _text("The decimal mark.", "point|comma")
    ] = None,
    missing: Annotated[
        list[str] | None, _text("A marker for no value. Repeatable.", "TEXT")
    ] = None,
    time_column: Annotated[str | None, _text("The column to take times from.", "NAME")] = None,
    issue_column: Annotated[str | None, _text("When forecasts were issued.", "NAME")] = None,
    sheet: Annotated[str | None, _text("A sheet or archive member; * joins all.", "NAME")] = None,
    encoding: Annotated[str | None, _text("Such as cp1250.", "NAME")] = None,
) -> None:
    """List a data file's columns, or write one of them as UTC `time,value`."""
    from market.reading.options import Options
    from market.reading.reader import read_series
    from market.reading.zones import zone_named
    from market.table import TIME_FORMAT
    from simulator.cli.terminal import say, warn
    from simulator.results.folder import csv_text, write_text

    if timezone:
        zone_named(timezone)
    options = Options(
        timezone,
        label,
        filters_of(where),
        dates,
        decimal,
        tuple(missing or ()),
        time_column,
        sheet,
        encoding,
        sum_over,
        issue_column,
    )
    if column is None:
        _describe(file, options)
        if out:
            raise InputError(f"Nothing is written to {out} without --column. Choose one above.")
        return
    if out and out.exists() and (out.is_dir() or (file.exists() and out.samefile(file))):
        raise InputError(f"--out {out} is a folder or the input itself. Name a new file.")
    series = read_series(file, column, options)
    for note in series.notes:
        warn(note)
    frame = series.to_pandas().to_frame("value")
    if series.issued_s is not None:
        frame = frame.reset_index("issued")
        frame["issued"] = frame["issued"].dt.strftime(TIME_FORMAT)
    elif issued := series.facts.get("issued at"):
        warn(f"The times in {issued} are left out. To keep them, name this file in the config.")
    text = csv_text(frame)
    if out is None:
        print(text, end="")
        return
    try:
        write_text(out, text)
    except OSError as error:
        raise InputError(f"--out {out} cannot be written: {error.strerror}.") from None
    _show_facts(series.facts | _extent(series) | _values(series))
    say(f"Wrote {out}")


def _describe(file: Path, options: "Options") -> None:
    from market.reading.reader import DataFile
    from simulator.cli.terminal import say, show_table, warn

    for sheet in DataFile(file, options.encoding).sheets(replace(options, forecast=True)):
        facts, notes = sheet.facts, []
        filled = [column for column in sheet.value_columns if column.sample]
        try:
            if filled:
                series = sheet.read(filled[0])
                facts, notes = series.facts | _extent(series), series.notes
        except InputError as error:
            notes = [f"Before a column can be read: {error}"]
        _show_facts(facts)
        show_table(("Column", "Position", "Holds", "Unit", "For example"), _column_rows(sheet))
        for note in notes:
            warn(note)
    say("Write one of them with --column NAME --out CSV.")


def _column_rows(sheet: "Sheet") -> list[tuple[str, ...]]:
    from market.reading.stamps import is_clock, is_stamp

    rows: list[tuple[str, ...]] = []
    for column in sheet.table.columns:
        unit = None
        if not column.sample:
            holds = "nothing"
        elif column in sheet.value_columns:
            holds = "numbers"
            with suppress(InputError):  # Rows in several units; reading the column says so.
                unit = sheet.units.of(column)
        elif column in sheet.time_columns.used:
            holds = "the time"
        else:
            holds = "other times" if column.mostly(is_stamp) or column.mostly(is_clock) else "text"
        examples = list(dict.fromkeys(column.sample))
        shown = "   ".join(examples[: 1 if "time" in holds else 3])[:44]
        rows.append(
            (column.name[:80], str(column.index + 1), holds, unit.text if unit else "", shown)
        )
    return rows


def _extent(series: "Series") -> dict[str, str]:
    from market.reading.series import step_text, utc_text

    steps = " and ".join(map(step_text, series.steps_s))
    span = f"from {utc_text(series.start_s.min())} to {utc_text(series.stop_s)}"
    if series.issued_s is not None:
        issues = len(set(series.issued_s.tolist()))
        return {"intervals": f"{len(series.values):,} of {steps} in {issues:,} issue(s), {span}"}
    absent_h = (series.stop_s - series.start_s[0] - series.duration_s.sum()) / 3600
    absent = f"; no rows for {absent_h:,.6g} h" if absent_h else ""
    return {"intervals": f"{len(series.values):,} of {steps}, {span}{absent}"}


def _values(series: "Series") -> dict[str, str]:
    present = series.to_pandas().dropna()
    unit = f" {series.unit.text}" if series.unit else ""
    low, high, mean = (
        f"{round(figure, 6):,.12g}" for figure in present.agg(["min", "max", "mean"])
    )
    spread = f"{low} to {high}{unit}, mean {mean}; "
    missing = f"{len(series.values) - len(present):,} missing"
    return {"column": series.name, "values": spread + missing if len(present) else missing}


def _show_facts(facts: dict[str, str]) -> None:
    from market.reading.text import tidy
    from simulator.cli.terminal import say

    for topic, fact in facts.items():
        say(f"{topic.capitalize():<16}{tidy(fact)}")
