"""Files in, series out."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from market.errors import InputError
from market.reading.files import read_grids
from market.reading.layout import NoTableError, find_tables
from market.reading.options import Options
from market.reading.repeats import SeveralIssuesError
from market.reading.series import Series, utc_text
from market.reading.sheet import Sheet
from market.reading.table import CellTable
from market.reading.text import listed, matches, quoted


@contextmanager
def about(subject: object) -> Iterator[None]:
    """Put the name of a file, sheet or key before any message from within."""
    try:
        yield
    except InputError as error:
        if not subject:
            raise
        error.args = (f"{subject}: {error}",)
        raise error from None


class DataFile:
    """A file, split into cells once and read under any options."""

    def __init__(self, path: Path, encoding: str | None = None) -> None:
        self.path = path
        self._tables: list[CellTable] = []
        self._sheets: dict[str, list[Sheet]] = {}
        reasons = []
        with about(path):
            for grid in read_grids(path, encoding):
                try:
                    self._tables.extend(find_tables(grid))
                except NoTableError as reason:
                    reasons.append(str(reason))
            if not self._tables:
                raise InputError(reasons[0] if reasons else "it holds no table.")

    def sheets(self, options: Options) -> list[Sheet]:
        """The sheets that hold a time series and fit `options.sheet`."""
        if repr(options) in self._sheets:
            return self._sheets[repr(options)]
        with about(self.path):
            tables = [t for t in self._tables if matches(options.sheet or "*", t.body.sheet)]
            if not tables:
                names = listed([table.body.sheet for table in self._tables if table.body.sheet])
                raise InputError(
                    f"it has no sheet {quoted(options.sheet or '')}; it has {names or 'none'}."
                )
            sheets, reasons = [], []
            for table in tables:
                try:
                    sheets.append(Sheet(table, options))
                except InputError as reason:
                    reasons.append(reason)
            if not sheets:
                raise reasons[0]
            return self._sheets.setdefault(repr(options), sheets)

    def read(self, column: str | None, options: Options, *, as_stamped: bool = False) -> Series:
        """One column by name or position; None for the only column of numbers.

        It is read as a forecast if several issues give one time different values.
        """
        try:
            return self.read_from(self.sheets(options), column, as_stamped=as_stamped)
        except SeveralIssuesError:
            return self.read_from(self.sheets(replace(options, forecast=True)), column)

    def read_from(
        self, sheets: list[Sheet], column: str | None, *, as_stamped: bool = False
    ) -> Series:
        options = sheets[0].options
        with about(self.path):
            having = [s for s in sheets if (s.table.named(column) if column else s.value_columns)]
            having = having or sheets[:1]
            if len(having) > 1 and not options.sheet:
                raise InputError(
                    f"it has several sheets or tables: {listed([s.name for s in having])}. Give "
                    f"{options.spell('sheet', having[0].name)}, or {options.spell('sheet', '*')} "
                    "to join them all."
                )
            parts = []
            for sheet in having:
                with about(len(self._tables) > 1 and f"sheet {quoted(sheet.name)}"):
                    found = sheet.table.column(column or _only_column(sheet))
                    parts.append(sheet.read(found, as_stamped=as_stamped))
            return joined(parts)


def _only_column(sheet: Sheet) -> str:
    filled = [column for column in sheet.value_columns if column.sample]
    if len(filled) != 1:
        raise InputError(
            f"say which column to read, as in {sheet.options.spell('column', 'NAME')}. "
            f"It has {listed([column.name for column in sheet.value_columns]) or 'no numbers'}."
        )
    return filled[0].name


def read_series(path: Path, column: str | None = None, options: Options | None = None) -> Series:
    """One column of any supported file. Raises `InputError` where the file is ambiguous."""
    options = options or Options()
    return DataFile(path, options.encoding).read(column, options)


def matching_files(patterns: Sequence[Path]) -> list[Path]:
    """The paths, with each `*` in a file's name standing for anything."""
    paths = []
    for pattern in patterns:
        if "*" not in pattern.name or not pattern.parent.is_dir():
            paths.append(pattern)
            continue
        found = sorted(p for p in pattern.parent.iterdir() if matches(pattern.name, p.name))
        if not found:
            raise InputError(f"{pattern}: no file has such a name.")
        paths += found
    return paths


def joined(parts: Sequence[Series]) -> Series:
    """One series from several sheets or files. Where they overlap, they must agree."""
    if len(parts) == 1 and parts[0].issued_s is None:
        return parts[0]
    units = {
        (p.unit and (p.unit.kind, p.unit.exponent, p.unit.per_block), p.currency): p for p in parts
    }
    if len(units) > 1:
        found = [(p.unit.text if p.unit else p.currency or "none") for p in units.values()]
        raise InputError(f"the parts are in different units: {listed(found)}. Use one.")
    if len({part.issued_s is None for part in parts}) > 1:
        raise InputError("only some of the parts have times of issue. Give them to all.")
    keys, start_s, duration_s, values = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("keys", "start_s", "duration_s", "values")
    )
    order = np.lexsort((np.isnan(values), keys))
    keys, duration_s, values = keys[order], duration_s[order], values[order]
    repeated = np.diff(keys) == 0
    clash = repeated & (np.diff(values) != 0) & ~np.isnan(values[1:])
    if clash.any():
        raise InputError(
            f"two parts give different values for {utc_text(start_s[order][np.argmax(clash)])}. "
            "Leave out one of them or, if they are issues of a forecast, add a column `issued`."
        )
    keep = np.append(True, ~repeated)
    keys, duration_s = keys[keep], duration_s[keep]
    duration_s[:-1] = np.minimum(duration_s[:-1], np.diff(keys))
    first = replace(parts[0], strange_unit=max(part.strange_unit for part in parts))
    return first.at_keys(keys, duration_s, values[keep], [n for p in parts for n in p.notes])
