"""A file to grids of cells. Its first bytes say what it is; its name is not trusted."""

import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import pyarrow.compute as pc

from market.errors import InputError
from market.reading.delimited import split_text
from market.reading.grid import Grid
from market.reading.limits import MAX_FILE_BYTES, MAX_PARTS, refuse_above, unpacked_limit
from market.reading.nem12 import is_nem12, read_nem12
from market.reading.structured import read_json, read_markup, read_parquet
from market.reading.text import to_utf8
from market.reading.workbooks import check_workbook, is_workbook, read_workbook

_ZIP, _GZIP, _OLD_EXCEL, _PARQUET = b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0", b"PAR1"
_NOT_READ = {
    rb"\W*LOCATION[,;].*\s+\W?DESIGN CONDITIONS": (
        "a weather file (EPW), from which PVsyst, SAM or the like can simulate a plant's output"
    ),
    rb"GRIB": "a weather model's output in GRIB",
    rb"CDF[\1\2\5]|\x89HDF": "a NetCDF or HDF5 file",
    rb"%PDF": "a PDF document",
}
_UNPACKING_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)


def read_grids(path: Path, encoding: str | None = None) -> list[Grid]:
    """One grid for a text file; one for each sheet of a workbook or file of an archive."""
    try:
        if not path.is_file():
            raise InputError("it is not a file." if path.exists() else "there is no such file.")
        refuse_above(MAX_FILE_BYTES, path.stat().st_size, "bytes")
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"it cannot be read ({error.strerror}).") from None
    try:
        return list(_grids(data, encoding, unpack=True))
    except InputError:
        raise
    except _UNPACKING_ERRORS as error:
        raise InputError(f"it is damaged or has a password ({error}). Export it again.") from None


def _grids(data: bytes, encoding: str | None, *, unpack: bool) -> Iterator[Grid]:
    if data.startswith(_GZIP) and unpack:
        limit = unpacked_limit(len(data))
        data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limit + 1)
        refuse_above(limit, len(data), "unpacked bytes")
    for opening, kind in _NOT_READ.items():
        if re.match(opening, data[:1000]):
            raise InputError(f"it is {kind}. Give a table of times and values instead.")
    if data.startswith(_ZIP):
        yield from _archive_grids(data, encoding, unpack=unpack)
    elif data.startswith(_OLD_EXCEL):
        yield from map(_split_pasted, read_workbook(data))
    elif data.startswith(_PARQUET):
        yield read_parquet(data)
    else:
        yield from _text_grids(*to_utf8(data, encoding))


def _archive_grids(data: bytes, encoding: str | None, *, unpack: bool) -> Iterator[Grid]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = [m for m in archive.infolist() if m.file_size and "__MACOSX" not in m.filename]
        refuse_above(MAX_PARTS, len(members), "files in the archive")
        unpacked = sum(member.file_size for member in members)
        refuse_above(unpacked_limit(len(data)), unpacked, "unpacked bytes")
        if is_workbook(archive):
            check_workbook(archive)
            yield from map(_split_pasted, read_workbook(data))
            return
        if not unpack:
            raise InputError("it holds another archive. Unpack it first.")
        for member in members:
            try:
                for grid in _grids(archive.read(member), encoding, unpack=False):
                    yield replace(grid, sheet=f"{member.filename} {grid.sheet}".strip())
            except InputError as error:
                raise InputError(f"{member.filename}: {error}") from None


def _text_grids(data: bytes, encoding: str) -> Iterator[Grid]:
    if not re.search(rb"\S", data):
        raise InputError("it is empty. Export or download it again.")
    if re.match(rb'\s*(?:\{\s*["}]|\[\s*[\[\]{])', data):
        yield from read_json(data)
    elif re.match(rb"\s*<(?:[?!]|[A-Za-z][\w:.-]*(?:\s[^<>]*)?>\s*<)", data):
        yield from read_markup(data)
    elif is_nem12(data):
        yield from read_nem12(data)
    else:
        grid = split_text(data)
        yield replace(grid, facts={"encoding": encoding, **grid.facts})


def _split_pasted(grid: Grid) -> Grid:
    """Separated text that was opened or pasted into a workbook's first column."""
    if (
        len(grid.columns) != 1
        or not pc.all(pc.match_substring_regex(grid.columns[0], "^$|[;,\t]")).as_py()
    ):
        return grid
    try:
        return replace(
            split_text("\n".join(grid.columns[0].to_pylist()).encode()), sheet=grid.sheet
        )
    except InputError:  # A sheet of notes.
        return grid
