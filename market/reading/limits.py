"""What the reader accepts at most. Ten years at one minute are 5.3 million rows."""

from market.errors import InputError

MAX_FILE_BYTES = 2 * 2**30
MAX_ROWS = 20_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 250_000_000
MAX_LINE_BYTES = 2**20
# Formats whose cells pass through Python one by one: workbooks, JSON and HTML.
MAX_WORKBOOK_BYTES = 2**30
MAX_WORKBOOK_CELLS = 50_000_000
MAX_MARKUP_BYTES = 256 * 2**20
# Real tables compress about 5 to 50 times.
MAX_EXPANSION = 250
MAX_NESTING = 30
MAX_POINTS = 2_000_000  # in a document of ENTSO-E's
MAX_PARTS = 5_000
# The table must begin within this many rows.
HEAD_ROWS = 400


def refuse_above(limit: int, found: int, what: str) -> None:
    if found > limit:
        raise InputError(
            f"{found:,} {what} are more than the limit of {limit:,}. "
            "Export a shorter period or fewer columns."
        )


def check_shape(rows: int, columns: int, max_cells: int = MAX_CELLS) -> None:
    refuse_above(MAX_ROWS, rows, "rows")
    refuse_above(MAX_COLUMNS, columns, "columns")
    refuse_above(max_cells, rows * columns, "cells")


def unpacked_limit(packed_bytes: int) -> int:
    """The most bytes that a compressed file of this size may hold."""
    return min(MAX_FILE_BYTES, max(16 * 2**20, MAX_EXPANSION * packed_bytes))
