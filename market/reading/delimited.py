"""Separated text to cells."""

import csv
import io
import re
from collections import Counter
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.csv

from market.errors import InputError
from market.reading.grid import Grid, Row, text_array
from market.reading.limits import HEAD_ROWS, MAX_LINE_BYTES, MAX_ROWS, check_shape, refuse_above
from market.reading.numbers import is_number
from market.reading.stamps import is_stamp
from market.reading.text import tidy

_SEPARATORS = {"\t": "tab", ";": "semicolon", ",": "comma", "|": "bar"}
_ROWS_SCORED = 30


def split_text(data: bytes) -> Grid:
    """The cells of UTF-8 text, whatever separates and quotes them."""
    data = _plain_lines(data)
    if '="' in _head(data):  # ="..." keeps a spreadsheet from converting a cell.
        data = re.sub(rb'(?m)(?:^|(?<=[,;\t]))=(?=")', b"", data)
    separator = _separator(data)
    if separator is None and re.search(
        rb'^"[^\n,;\t]*[,;\t].*";*$', _head(data).encode(), re.MULTILINE
    ):
        # A spreadsheet that expected another separator has saved each line as one cell.
        data = re.sub(rb'(?m)^"(.*)";*$', lambda line: line[1].replace(b'""', b'"'), data)
        separator = _separator(data)
    if separator is None:
        data, separator = re.sub(rb"(?m)^ +", b"", data), " "
        data = re.sub(rb" {2,}", b" ", data)
    elif separator == "," and _head(data).count(";\n") > _head(data).count("\n") / 2:
        data = re.sub(rb"(?<!;);+\n", b"\n", data)
    if f'{separator} "' in _head(data):
        data = data.replace(f'{separator} "'.encode(), f'{separator}"'.encode())
    return _split(data, separator)


def _plain_lines(data: bytes) -> bytes:
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    refuse_above(MAX_ROWS, data.count(b"\n"), "rows")
    for start in range(0, len(data) - MAX_LINE_BYTES, MAX_LINE_BYTES):
        if data.find(b"\n", start, start + MAX_LINE_BYTES) < 0:
            raise InputError(f"a line is longer than the limit of {MAX_LINE_BYTES:,} bytes.")
    if len(re.findall(rb"[\0-\x08\x0e-\x1a]", data[:2000])) > 20:
        raise InputError("it is not a table. Give CSV or other text, a workbook, Parquet or JSON.")
    data = data.replace(b"\0", b"").removesuffix(b"\x1a")
    return data if data.endswith(b"\n") else data + b"\n"


def _head(data: bytes) -> str:
    return b"".join(islice(io.BytesIO(data[: 4 * MAX_LINE_BYTES]), HEAD_ROWS)).decode(
        errors="ignore"
    )


def _parse(text: str, separator: str) -> list[Row]:
    try:
        return list(csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"a cell is too long, or a quote is never closed ({error}).") from None


def _separator(data: bytes) -> str | None:
    """The separator that leaves the most whole dates and numbers; None if none leaves any."""
    lines = [line for line in _head(data).split("\n") if line.strip()]
    check_shape(
        1, max((line.count(mark) for line in lines for mark in _SEPARATORS), default=0) // 2
    )
    lines = lines[:: max(1, len(lines) // _ROWS_SCORED)]

    def score(separator: str) -> int:
        rows = [row for line in lines if separator in line for row in _parse(line, separator)]
        cells = [[tidy(cell) for cell in row[:40]] for row in rows if len(row) > 1]
        stamps = sum(1 + any(row[1:]) for row in cells if any(map(is_stamp, row)))
        return 20 * stamps + sum(sum(map(is_number, row)) for row in cells)

    scores = {separator: score(separator) for separator in _SEPARATORS}
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] else None


def _split(data: bytes, separator: str) -> Grid:
    """Arrow splits the rows of the usual width, and Python the titles, footers and other rest."""
    widths = Counter(len(row) for row in _parse(_head(data), separator) if len(row) > 1)
    if not widths:
        raise InputError("it holds no table: no line has both a time and a value.")
    width = widths.most_common(1)[0][0]
    lines = data.count(b"\n")
    check_shape(lines, max(widths))
    odd: dict[int, str] = {}

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        odd[row.number - 1] = row.text
        return "skip"

    names = [str(n) for n in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(
                column_names=names, use_threads=False, block_size=16 * MAX_LINE_BYTES
            ),
            pyarrow.csv.ParseOptions(
                delimiter=separator,
                newlines_in_values=b'"' in data,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except pa.ArrowInvalid as error:
        raise InputError(
            f"its rows cannot be told apart; is a quote left open? ({error})"
        ) from None
    columns = [column.combine_chunks() for column in table.columns]
    fields = np.full(len(table) + len(odd), width, np.int32)
    if len(fields) < lines:
        _refuse_open_quote(data)
    if odd:
        rows = [next(iter(_parse(text, separator)), []) for text in odd.values()]
        fields[list(odd)] = [len(row) for row in rows]
        check_shape(len(fields), int(fields.max()))
        columns = _interleave(columns, rows, list(odd))
    facts = {"separator": _SEPARATORS.get(separator, "space")}
    return Grid(columns, np.arange(1, len(fields) + 1), fields, separator=separator, facts=facts)


def _refuse_open_quote(data: bytes) -> None:
    """A cell may hold a line break, but one that runs on over rows of data has swallowed them."""
    opened = 0
    for number, line in enumerate(io.BytesIO(data), 1):
        if opened and re.search(rb"\d:\d\d", line) and line.count(b'"') % 2 == 0:
            raise InputError(f"line {opened} opens a quote that it does not close. Remove it.")
        if line.count(b'"') % 2:
            opened = 0 if opened else number


def _interleave(columns: list[pa.Array], rows: list[Row], at: list[int]) -> list[pa.Array]:
    """The columns with `rows` put back at their places."""
    usual = len(columns[0])
    is_odd = np.zeros(usual + len(rows), bool)
    is_odd[at] = True
    order = np.where(is_odd, usual + np.cumsum(is_odd), np.cumsum(~is_odd)) - 1
    merged = []
    for n in range(max(len(columns), *map(len, rows))):
        column = columns[n] if n < len(columns) else pa.repeat(text_array([""])[0], usual)
        extra = text_array([row[n] if n < len(row) else "" for row in rows])
        merged.append(pa.concat_arrays([column, extra]).take(order))
    return merged
