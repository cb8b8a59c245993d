"""Excel and OpenDocument workbooks to cells."""

import io
import re
import zipfile
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta

from market.errors import InputError
from market.reading.grid import Grid
from market.reading.limits import MAX_WORKBOOK_BYTES, MAX_WORKBOOK_CELLS, check_shape, refuse_above

_HALF_SECOND = timedelta(milliseconds=500)


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return bool({"[Content_Types].xml", "content.xml"} & set(archive.namelist()))


def check_workbook(archive: zipfile.ZipFile) -> None:
    """Refuse a workbook that would swell in memory, before the parser allocates for it."""
    unpacked = sum(member.file_size for member in archive.infolist())
    refuse_above(MAX_WORKBOOK_BYTES, unpacked, "bytes in the unpacked workbook")
    if "xl/workbook.bin" in archive.namelist():
        raise InputError("binary workbooks (.xlsb) are not read. Save it as .xlsx or CSV.")
    longest_text = shared_cells = 0
    for member in archive.infolist():
        xml = archive.read(member)
        if b"<!ENTITY" in xml:
            raise InputError("the workbook defines XML entities. Save it again as .xlsx or CSV.")
        if member.filename.lower().endswith("sharedstrings.xml"):
            longest_text = max(map(len, xml.split(b"si>")))
        elif member.filename == "content.xml":
            _check_repeats(xml)
        elif b"sheetData" in xml:
            shared_cells += xml.count(b't="s"')
            _check_extent(xml)
    refuse_above(8 * MAX_WORKBOOK_BYTES, longest_text * shared_cells, "bytes of repeated text")


def _check_extent(xml: bytes) -> None:
    """The parser holds the whole rectangle up to the farthest cell that has a value."""
    rows = columns = 0
    block = 2**24
    for start in range(0, len(xml), block):
        part = xml[start : start + block + 200]
        cells = re.findall(rb"""r=["']([A-Za-z]+)(\d{1,12})["'][^>]*(?<!/)>""", part)
        for letters in {letters for letters, _ in cells}:
            number = sum((c % 32) * 26**n for n, c in enumerate(letters[::-1][:6]))
            columns = max(columns, number)
        rows = max(rows, max(map(int, {row for _, row in cells}), default=0))
        check_shape(rows, columns, MAX_WORKBOOK_CELLS)


def _check_repeats(xml: bytes) -> None:
    """OpenDocument stores a run of equal rows or cells once, with a count."""

    def repeats(kind: bytes, part: bytes) -> int:
        return sum(int(n) - 1 for n in re.findall(kind + rb'-repeated="(\d{1,12})"', part))

    rows = columns = blank_rows = 0
    for row in xml.split(b"<table:table-row")[1:]:
        blank_rows += 1 + repeats(b"rows", row)
        last_value = row.rfind(b"value-type=")
        if last_value >= 0:
            filled = row[: row.find(b">", last_value)]
            rows, blank_rows = rows + blank_rows, 0
            columns = max(columns, filled.count(b"<table:table-cell") + repeats(b"columns", filled))
    check_shape(rows, columns, MAX_WORKBOOK_CELLS)


def read_workbook(data: bytes) -> Iterator[Grid]:
    """Every sheet that has cells."""
    from python_calamine import CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in the parser is no `Exception`.
        raise InputError(
            f"the workbook is damaged or has a password ({error}). Save it again as .xlsx or CSV."
        ) from None
    for name, sheet in sheets.items():
        if sheet.end is not None:
            check_shape(sheet.end[0] + 1, sheet.end[1] + 1, MAX_WORKBOOK_CELLS)
            rows = [list(map(_cell_text, row)) for row in sheet.to_python(skip_empty_area=False)]
            yield Grid.from_rows(rows, sheet=name, facts={"format": "workbook"})


def _cell_text(cell: object) -> str:
    if isinstance(cell, float):
        if cell.is_integer():
            return str(int(cell))
        text = repr(cell)
        # The exponent marks 1.234 as a number that was stored, not one typed with a thousands dot.
        return text + "e0" if text[-4:-3] == "." and "e" not in text else text
    # Times are stored as fractions of a day, so 01:00 may come back as 00:59:59.999.
    if isinstance(cell, datetime):
        return (min(cell, datetime(9999, 1, 1)) + _HALF_SECOND).isoformat(" ", "seconds")
    if isinstance(cell, time):
        cell = datetime.combine(date.min, cell) - datetime.min
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(cell)
