"""A worksheet that is written row after row, and whose rows can be named in formulas."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from xlsxwriter.utility import xl_rowcol_to_cell

_STYLES: dict[str, dict[str, Any]] = {
    "text": {},
    "note": {"text_wrap": True, "valign": "top", "font_color": "#566270"},
    "title": {"bold": True, "bg_color": "#10293F", "font_color": "#FFFFFF"},
    "money": {"num_format": "#,##0;-#,##0;0", "align": "right"},
    "percent": {"num_format": "0.0#%", "align": "right"},
    "ratio": {"num_format": "0.00", "align": "right"},
    "plain": {"align": "right"},
}
_STYLES["heading"] = _STYLES["title"] | {"align": "right"}
_STYLES["total"] = _STYLES["money"] | {"bold": True, "top": 1}
_SHADED = {"font_color": "#0000FF", "bg_color": "#FFF7E6"}
_LABEL_WIDTH, _CELL_WIDTH, _NOTE_CHARACTERS = 52, 14, 95


@dataclass(frozen=True)
class Cells:
    """A row's cells as seen from one year. In a format string, it is that year's cell.

    `:before` and `:first` give the year before and year 0. `:all`, `:later` (than year 0),
    `:so_far`, `:earlier` and `:rest` give ranges.
    """

    prefix: str
    row: int
    year: int
    last: int

    def __format__(self, which: str) -> str:
        year, last = self.year, self.last
        ends = {"": [year], "before": [year - 1], "first": [0], "all": [0, last]}
        ends |= {"later": [1, last], "so_far": [0, year], "earlier": [0, year - 1]}
        ends["rest"] = [year, last]
        return self.prefix + ":".join(xl_rowcol_to_cell(self.row, 1 + end) for end in ends[which])


class Sheet:
    """Text is only ever written as text. `row` is the last one written, from 0."""

    def __init__(self, book: Any, name: str) -> None:
        self.name, self.row, self.rows = name, -1, dict[str, int]()
        self.book, self.cells = book, book.add_worksheet(name)
        self._styles = {
            (style, shaded): book.add_format(keys | (_SHADED if shaded else {}))
            for style, keys in _STYLES.items()
            for shaded in (False, True)
        }
        self.cells.set_column(0, 0, _LABEL_WIDTH)
        self.cells.set_column(1, 101, _CELL_WIDTH)
        self.cells.hide_gridlines(2)
        self.cells.set_landscape()
        self.cells.fit_to_pages(1, 0)

    def line(
        self, label: str, values: Sequence[Any], style: str, key: str = "", *, shaded: bool = False
    ) -> None:
        """A value is text, a number, or a formula with its result."""
        self.row += 1
        if key:
            self.rows[key] = self.row
        title = self._styles["title" if style == "heading" else "text", False]
        self.cells.write_string(self.row, 0, label, title)
        for column, value in enumerate(values, 1):
            place, look = (self.row, column), self._styles[style, shaded]
            if isinstance(value, tuple):
                formula, result = value
                is_blank = isinstance(result, float) and math.isnan(result)
                self.cells.write_formula(*place, f"={formula}", look, "" if is_blank else result)
            elif isinstance(value, str):
                self.cells.write_string(*place, value, look)
            else:
                self.cells.write_number(*place, float(value), look)

    def heading(self, label: str, columns: Sequence[Any], key: str = "") -> None:
        self.row += self.row >= 0
        self.line(label, columns, "heading", key)

    def note(self, text: str) -> None:
        self.row += 1
        self.cells.merge_range(self.row, 0, self.row, 3, "", self._styles["note", False])
        self.cells.write_string(self.row, 0, text, self._styles["note", False])
        self.cells.set_row(self.row, 4 + 15 * math.ceil(len(text) / _NOTE_CHARACTERS))

    def address(self, column: int, top: int | None = None) -> str:
        """Of a cell in the last row or, from `top`, of a range down to it."""
        rows = [self.row] if top is None else [top, self.row]
        return f"{self.name}!" + ":".join(xl_rowcol_to_cell(r, column, True, True) for r in rows)

    def seen_from(self, other: "Sheet", year: int, last: int) -> dict[str, Cells]:
        prefix = "" if other is self else f"{self.name}!"
        return {key: Cells(prefix, row, year, last) for key, row in self.rows.items()}
