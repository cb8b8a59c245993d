"""What a command's report says. Every string is plain text: the frame escapes it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import plotly.graph_objects as go


@dataclass(frozen=True)
class Headline:
    """One large figure beneath the answer."""

    label: str
    value: str
    detail: str = ""


@dataclass(frozen=True)
class Table:
    """Rows of text. The first `text_columns` go left and the rest, being numbers, go right.

    `best` is the position of a row to emphasise. `colours` gives rows a dot, as in the charts.
    After a line break, the rest of a cell is small print.
    """

    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    best: int | None = None
    colours: Sequence[str] = ()
    text_columns: int = 1
    folded: bool = False


@dataclass(frozen=True)
class Chart:
    """Start the figure with `look.figure`. Two `half` charts in a row stand side by side."""

    title: str
    figure: go.Figure
    note: str = ""
    half: bool = False


@dataclass(frozen=True)
class Text:
    title: str
    paragraphs: Sequence[str]


@dataclass(frozen=True)
class Widget:
    """An interactive part: the script `name`.js in this package draws it from `data`."""

    title: str
    name: str
    data: Mapping[str, Any]
    note: str = ""


Part = Table | Chart | Text | Widget


# The config's sections that bear on a backtest.
BACKTEST_SETTINGS = (
    "period",
    "plant",
    "battery",
    "market",
    "contracts",
    "retail",
    "forecast",
    "controller",
)


@dataclass(frozen=True)
class Page:
    """`answer` is a sentence or two, and the first of `parts` is the table that backs it.

    `cautions` stand right under the answer: keep them for what could change a decision. The frame
    adds the synthetic label, the summary's warnings and the config's sections in `settings`.
    """

    title: str
    answer: str
    parts: Sequence[Part]
    subtitle: str = ""
    headlines: Sequence[Headline] = ()
    cautions: Sequence[str] = ()
    assumptions: Sequence[str] = ()
    settings: Sequence[str] = field(default=("period", "plant", "battery", "market"))
