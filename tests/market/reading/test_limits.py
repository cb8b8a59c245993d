"""Input past a limit is refused before the work is done. benchmarks/reader.py times that."""

import gzip
import io
import zipfile

import openpyxl
import pandas as pd
import pytest

from market.errors import InputError
from market.reading import delimited, limits
from market.reading.reader import read_series

ROW = b"2024-01-01T00:00Z,1\n"


def archive(files):
    with zipfile.ZipFile(saved := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as made:
        for name, content in files.items():
            made.writestr(name, content)
    return saved.getvalue()


def far_cell():
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["BTY1000000"] = 1
    book.save(saved := io.BytesIO())
    return saved.getvalue()


WORKBOOK = {"[Content_Types].xml": "<Types/>"}
OVERSIZED = {
    "columns": lambda: (ROW[:-1] + b",1" * limits.MAX_COLUMNS + b"\n") * 3,
    "one wide row": lambda: ROW * 500 + b"1," * 50_000 + b"\n",
    "line": lambda: ROW + b"x" * 3 * limits.MAX_LINE_BYTES,
    "gzip": lambda: gzip.compress(ROW * 2**20),
    "zip": lambda: archive({"a.csv": ROW * 2**20}),
    "workbook expansion": lambda: archive(WORKBOOK | {"xl/a.xml": b"<row/>" * 2**22}),
    "workbook extent": far_cell,
    "repeated text": lambda: archive(
        WORKBOOK
        | {
            "xl/sharedStrings.xml": "<si>" + "x" * 10**6,
            "s.xml": "<sheetData>" + '<c t="s"/>' * 10**4,
        }
    ),
    "repeated cells": lambda: archive(
        {
            "content.xml": '<table:table-row table:number-rows-repeated="1000000">'
            '<table:table-cell office:value-type="float" table:number-columns-repeated="1000"/>'
        }
    ),
    "parquet columns": lambda: pd.DataFrame([range(2001)]).rename(columns=str).to_parquet(),
    "json cells": lambda: "[" + ",".join(f'{{"k{n}": 1}}' for n in range(2001)) + "]",
}


@pytest.mark.parametrize("name", OVERSIZED)
def test_past_a_limit(read, name):
    with pytest.raises(InputError, match="limit of"):
        read(OVERSIZED[name](), "2")


def test_too_many_rows(read, monkeypatch):
    monkeypatch.setattr(delimited, "MAX_ROWS", 100)
    with pytest.raises(InputError, match="101 rows are more than the limit of 100"):
        read(ROW * 101, "2")


def test_too_large_a_file_is_not_opened(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="bytes are more than the limit"):
        read_series(tmp_path / "huge.csv", "2")


def test_deep_json(read):
    with pytest.raises(InputError, match="not valid JSON"):
        read("[" * 100_000, "2")


def test_ten_years_of_minutes_are_well_within_the_limits():
    rows = 3653 * 1440
    limits.check_shape(3 * rows, 12)
    assert rows * 200 < limits.MAX_FILE_BYTES
