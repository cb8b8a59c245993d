"""Parquet, JSON, XML and HTML tables to cells."""

import json
import re
from collections.abc import Iterator
from html.parser import HTMLParser
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from market.errors import InputError
from market.reading.grid import Grid, Row, Text, text_array
from market.reading.limits import (
    HEAD_ROWS,
    MAX_COLUMNS,
    MAX_FILE_BYTES,
    MAX_MARKUP_BYTES,
    MAX_NESTING,
    MAX_WORKBOOK_CELLS,
    check_shape,
    refuse_above,
)
from market.reading.numbers import is_number
from market.reading.text import quoted, words
from market.reading.vocabulary import is_issue
from market.reading.xml_records import as_json, market_points, parsed


def read_parquet(data: bytes) -> Grid:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
        about = file.metadata
        check_shape(about.num_rows, about.num_columns)
        unpacked = sum(about.row_group(n).total_byte_size for n in range(about.num_row_groups))
        refuse_above(MAX_FILE_BYTES, unpacked, "unpacked bytes")
        table = file.read()
        columns = [
            pa.concat_arrays([text_array([name]), _as_text(column.combine_chunks())])
            for name, column in zip(table.column_names, table.columns, strict=True)
            if not pa.types.is_nested(column.type)
        ]
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"the Parquet file is damaged ({error}).") from None
    return Grid(columns, np.arange(len(table) + 1), decimal="point", facts={"format": "Parquet"})


def _as_text(column: pa.Array) -> Text:
    if pa.types.is_timestamp(column.type) and column.type.tz:
        utc = column.cast(pa.timestamp(column.type.unit)).cast(pa.string())
        column = pc.binary_join_element_wise(utc, "Z", "")
    return column.cast(pa.large_string()).fill_null("")


def read_json(data: bytes) -> Iterator[Grid]:
    """Each list of records, and each set of parallel lists, as a sheet named after its key."""
    refuse_above(MAX_MARKUP_BYTES, len(data), "bytes of JSON")
    try:
        try:
            document = json.loads(data)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            document = [json.loads(line) for line in data.splitlines() if line.strip()]
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not valid JSON ({error}).") from None
    return _grids(document, "JSON")


def _grids(document: Any, kind: str) -> Iterator[Grid]:
    top = document if isinstance(document, dict) else {}
    for key, rows, title in _tables(document, "", (), MAX_NESTING):
        units = top.get(f"{key}_units")
        if isinstance(units, dict):
            rows.insert(1, [f"[{units.get(name, '')}]" for name in rows[0]])
        cells = [["" if cell is None else _json_text(cell) for cell in row] for row in rows]
        decimal = "point" if kind == "JSON" else None
        yield Grid.from_rows(cells, sheet=key, decimal=decimal, title=title, facts={"format": kind})


def _json_text(cell: object) -> str:
    return str(cell).encode(errors="replace").decode()


def _is_scalar(value: object) -> bool:
    return not isinstance(value, dict | list)


def _is_records(node: object) -> bool:
    return isinstance(node, list) and bool(node) and all(isinstance(item, dict) for item in node)


def _is_label(key: str, value: object) -> bool:
    """What records within a record take along from it: its area or its date, but not its mean."""
    return _is_scalar(value) and (not is_number(str(value)) or is_issue(key) or "id" in words(key))


def _tables(
    node: Any, key: str, title: tuple[str, ...], depth: int
) -> Iterator[tuple[str, list[list[Any]], tuple[str, ...]]]:
    """Each table's key and rows, and as its title the single values in the objects around it."""
    if depth and _is_records(node):
        records = [dict(_fields(item, "", depth)) for item in node]
        inner: dict[str, list[dict[str, Any]]] = {}
        for record in records:
            for name in [name for name, value in record.items() if _is_records(value)]:
                labels = {k: v for k, v in record.items() if _is_label(k, v)}
                inner.setdefault(name, []).extend(item | labels | item for item in record[name])
        if len(records) > 1 or not inner:
            names = list({k: None for item in records for k, v in item.items() if _is_scalar(v)})
            check_shape(len(records), len(names), MAX_WORKBOOK_CELLS)
            yield key, [names, *([item.get(name) for name in names] for item in records)], title
        for name, items in inner.items():
            yield from _tables(items, name, title, depth - 1)
    elif isinstance(node, list) and node and all(isinstance(item, list) for item in node):
        yield key, node, title
    elif isinstance(node, dict) and depth:
        said = (_json_text(f"{k}: {v}")[:300] for k, v in node.items() if _is_scalar(v))
        title = (*title, *said)[:HEAD_ROWS]
        lists = {k: v for k, v in node.items() if isinstance(v, list) and v and _is_scalar(v[0])}
        if len(lists) > 1 and len(set(map(len, lists.values()))) == 1:
            yield key, [list(lists), *map(list, zip(*lists.values(), strict=True))], title
        for name, child in node.items():
            yield from _tables(child, name, title, depth - 1)


def _fields(record: dict[str, Any], prefix: str, depth: int) -> Iterator[tuple[str, Any]]:
    """With those of the objects in it, under names such as `entryPerArea.SE3`."""
    for key, value in record.items():
        if isinstance(value, dict) and depth:
            yield from _fields(value, f"{prefix}{key}.", depth - 1)
        else:
            # XML has an element's text under its own name, beside its attributes.
            yield (key if prefix == f"{key}." else prefix + key), value


def read_markup(data: bytes) -> Iterator[Grid]:
    """The rows of an HTML page or an XML spreadsheet, which portals serve as `.xls`; or records."""
    refuse_above(MAX_MARKUP_BYTES, len(data), "bytes of HTML or XML")
    if re.search(rb"(?i)<(?:\w+:)?(?:td|cell)[\s>]", data):
        parser = _Rows()
        parser.feed(data.decode())
        yield Grid.from_rows(parser.rows, facts={"format": "HTML or XML table"})
        return
    if re.search(rb"(?i)<(?:html|body)[\s>]", data[:2000]):
        raise InputError("it is a web page with no table in it. Did the download fail?")
    root = parsed(data.decode())
    if not root.tag.endswith("_MarketDocument"):
        yield from _grids(as_json(root), "XML")
    elif records := list(market_points(root)):
        yield from _grids(records, "ENTSO-E's XML")
    else:
        reason = quoted(root.findtext("Reason/text", "no reason given"))
        raise InputError(f"it is a market document with no values ({reason}). Download it again.")


class _Rows(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.rows: list[Row] = [[]]
        self._cell: int | None = None

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        tag = tag.removeprefix("ss:")
        if tag in ("tr", "row") and self.rows[-1]:
            self.rows.append([])
            self._cell = None
        elif tag in ("td", "th", "cell"):
            counts = {
                k: min(int(v), MAX_COLUMNS) for k, v in attrs if v and re.match(r"\d{1,9}$", v)
            }
            row = self.rows[-1]
            row += [""] * (counts.get("ss:index", 0) - 1 - len(row))
            self._cell = len(row)
            row += [""] * max(counts.get("colspan", 1), counts.get("ss:mergeacross", 0) + 1)
            check_shape(len(self.rows), len(row), MAX_WORKBOOK_CELLS)
        elif tag == "br":
            self.handle_data(" ")

    def handle_endtag(self, tag: str) -> None:
        if tag.removeprefix("ss:") in ("td", "th", "cell"):
            self._cell = None

    def handle_data(self, data: str) -> None:
        if self._cell is not None:
            self.rows[-1][self._cell] += data
