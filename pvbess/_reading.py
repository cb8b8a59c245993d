"""The reader behind `pvbess convert`, as a function."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

import pandas as pd
from pydantic import ValidationError

from market.errors import InputError
from market.reading.options import DateOrder, DecimalMark, Label, Options
from market.reading.reader import DataFile
from simulator.config.sources import FileKeys


class _Arguments(Options):
    def spell(self, option: str, value: str) -> str:
        return f"{option}={dict([value.split('=', 1)]) if option == 'where' else value!r}"


def read(
    file: str | PathLike[str],
    column: str | int | Sequence[str | int] | None = None,
    *,
    timezone: str | None = None,
    label: Label | None = None,
    where: Mapping[str, str] | None = None,
    dates: DateOrder | None = None,
    decimal: DecimalMark | None = None,
    missing: str | Sequence[str] = (),
    time_column: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    sum: str | None = None,
    issue_column: str | None = None,
) -> pd.DataFrame:
    """Columns of any supported file by UTC interval start, in the file's own step and unit.

    `column` is a name, a position from 1 or a list of them; left out, every column of numbers.
    The other arguments say what the file leaves unsaid (docs/data.md). Several issues of a
    forecast come by `issued` and `time`.
    """
    options = _checked(
        timezone=timezone,
        label=label,
        where=where or {},
        dates=dates,
        decimal=decimal,
        missing=missing,
        time_column=time_column,
        sheet=sheet,
        encoding=encoding,
        sum=sum,
        issue_column=issue_column,
    )
    opened = DataFile(Path(file), options.encoding)
    sheets = opened.sheets(options)
    if column is None:
        numeric = [each.name for page in sheets for each in page.value_columns if each.sample]
        column = list(dict.fromkeys(numeric))
    names = column if isinstance(column, Sequence) and not isinstance(column, str) else [column]
    if not names:
        raise InputError(f"{file}: there is no column of numbers to read. Name one with `column`.")
    found = [opened.read(str(name), options) for name in names]
    if any(series.issued_s is not None for series in found):
        found = [opened.read(str(name), replace(options, forecast=True)) for name in names]
    for note in dict.fromkeys(note for series in found for note in series.notes):
        warnings.warn(note, stacklevel=2)
    table = pd.concat([series.to_pandas() for series in found], axis=1, sort=True)
    table.attrs = {"units": {series.name: series.unit and series.unit.text for series in found}}
    return table


def _checked(**given: object) -> Options:
    """By the rules for the same keys in a config."""
    try:
        return _Arguments(**FileKeys.model_validate(given).model_dump(include=set(given)))
    except ValidationError as error:
        first = error.errors()[0]
        cure = first["msg"].removeprefix("Value error, ").replace("Input should", "should")
        raise InputError(f"{first['loc'][0]} = {first['input']!r:.60} {cure}.") from None
