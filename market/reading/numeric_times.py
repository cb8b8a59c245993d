"""Times that are written as plain numbers: counts since an epoch, parts in columns, bare clocks."""

import re
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from market.reading import vocabulary as named
from market.reading.grid import Coded, Text, text_array
from market.reading.table import Column
from market.reading.zones import DAY_S

Count = Literal["Unix time", "spreadsheet days"]
# From 1990 to 2100.
_UNIX_S = (631_152_000, 4_102_444_800)
_SPREADSHEET_DAYS = (32_874, 73_051)
_SPREADSHEET_EPOCH = 25_569


def count_kind(column: Column, *, first: bool) -> Count | None:
    """Times as plain numbers, which must advance like a clock: a measurement may resemble them."""
    if not (first or named.TIME.within(column.heading)) or not column.mostly(_is_count):
        return None
    counts = [cell for cell in column.sample[:60] if _is_count(cell)]
    kind: Count = "spreadsheet days" if _number(counts[0]) < _UNIX_S[0] else "Unix time"
    moves = np.abs(np.diff([count_seconds(cell, kind) or 0 for cell in counts]))
    steady = not moves.any() or np.median(moves[moves > 0]) <= DAY_S
    return kind if steady else None


def _number(text: str) -> float:
    return (
        float(text.replace(",", ".")) if re.fullmatch(r"\d+([.,]\d*)?([eE]\+?\d\d?)?", text) else 0
    )


def _is_count(cell: str) -> bool:
    return any(count_seconds(cell, kind) for kind in ("Unix time", "spreadsheet days"))


def count_seconds(text: str, kind: Count) -> int | None:
    """Seconds since 1970, from Unix time down to nanoseconds or from a spreadsheet's days."""
    number = _number(text)
    if kind == "spreadsheet days":
        inside = _SPREADSHEET_DAYS[0] <= number < _SPREADSHEET_DAYS[1]
        return round((number - _SPREADSHEET_EPOCH) * DAY_S) if inside else None
    scaled = (number / 1000**n for n in range(4))
    return next((round(s) for s in scaled if _UNIX_S[0] <= s < _UNIX_S[1]), None)


def is_whole(column: Column, low: int, high: int) -> bool:
    def within(cell: str) -> bool:
        return bool(re.fullmatch(r"\d{1,4}(\.0)?", cell)) and low <= float(cell) <= high

    return column.mostly(within)


def joined_parts(template: str, *columns: Column) -> Text:
    """Whole numbers from several columns, written into `template`."""
    cells = pc.binary_join_element_wise(
        *(c.cells for c in columns), pa.scalar("|", pa.large_string())
    )
    coded = Coded.of(cells)

    def written(text: str) -> str:
        parts = [part.strip().removesuffix(".0") for part in text.split("|")]
        if len(parts) == len(columns) and all(re.fullmatch(r"[0-9]{1,4}", p) for p in parts):
            return template.format(*map(int, parts))
        return text.strip("| ")

    return text_array([written(text) for text in coded.texts]).take(coded.codes)


def bare_clocks(column: Column) -> Text | None:
    """Times of day that look like numbers: 13.45, 1345, or the fraction of a day 0.5729."""

    def dotted(text: str) -> str:
        return text.replace(".", ":")

    def packed(text: str) -> str:
        return f"{text[:-2] or 0}:{text[-2:]:0>2}" if text.isdigit() else text

    def fraction(text: str) -> str:
        minutes = round(_number(text) * 1440)
        return f"{minutes // 60}:{minutes % 60:02}" if text[:1] in ("0", "1") else text

    if column.mostly(lambda cell: re.fullmatch(r"\d\d?\.[0-5]\d(\.\d\d)?", cell)):
        write = dotted
    elif is_whole(column, 0, 2400) and max(map(_number, column.sample)) > 300:
        write = packed
    elif column.mostly(lambda cell: 0 < _number(cell) < 1):
        write = fraction
    else:
        return None
    coded = Coded.of(column.cells)
    return text_array([write(text) for text in coded.texts]).take(coded.codes)
