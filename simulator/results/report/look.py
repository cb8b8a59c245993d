"""The colours and the chart style that all reports share."""

import math
from collections.abc import Sequence
from itertools import cycle
from typing import Any

import plotly.graph_objects as go

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, PINK = "#0072B2", "#E69F00", "#009E73", "#CC79A7"
SKY, RED, GREY, INK = "#56B4E9", "#D55E00", "#8A94A0", "#1B2733"
PALETTE = (BLUE, ORANGE, GREEN, PINK, SKY, RED, GREY, INK)
# Pale enough at both ends for dark figures to be read on it.
LOSS_TO_GAIN = ((0.0, "#EE9559"), (0.5, "#FAF8F4"), (1.0, "#5AAEE0"))
COLOUR_BAR = {"thickness": 12, "outlinewidth": 0}
_STRATEGIES = {
    "S0": GREY, "S1": SKY, "S2": GREEN, "S3": ORANGE, "S4": PINK, "S5": BLUE, "oracle": INK,
}  # fmt: skip
_OWN_STRATEGIES = (RED, "#332288", "#999933", "#882255")
_FONT = 'Inter, system-ui, -apple-system, "Segoe UI", Roboto, "Helvetica Neue", Arial, sans-serif'
_AXIS = {
    "gridcolor": "#EDF0F3",
    "linecolor": "#C9D0D8",
    "zerolinecolor": "#A9B2BD",
    "automargin": True,
    "ticklabelstandoff": 5,
    "separatethousands": True,
    "title": {"font": {"size": 12, "color": "#566270"}, "standoff": 10},
}
TEMPLATE: dict[str, Any] = {
    "layout": {
        "font": {"family": _FONT, "size": 12, "color": "#3A4654"},
        "colorway": PALETTE,
        "paper_bgcolor": "#FFFFFF",
        "plot_bgcolor": "#FFFFFF",
        "margin": {"l": 10, "r": 16, "t": 30, "b": 10},
        "legend": {
            "orientation": "h",
            "x": 0,
            "y": 1.02,
            "yanchor": "bottom",
            "bgcolor": "rgba(0,0,0,0)",
        },
        "hoverlabel": {"bgcolor": "#FFFFFF", "bordercolor": "#C9D0D8", "font": {"color": INK}},
        "bargap": 0.3,
        "xaxis": _AXIS | {"showgrid": False, "showline": True, "zeroline": False},
        "yaxis": _AXIS,
    }
}


def figure(x_title: str, y_title: str, height: int = 340, **layout: Any) -> go.Figure:
    """An empty chart. Give each axis its unit, as in "Gain (EUR)"."""
    axes = {"xaxis_title_text": x_title, "yaxis_title_text": y_title}
    return go.Figure(layout={"template": {}, "height": height}).update_layout(**axes, **layout)


def day_ticks(days: int) -> dict[str, Any]:
    """For an axis of dates, which Plotly would mark in hours over a short period."""
    return {"dtick": 86_400_000 * math.ceil(days / 5), "tickformat": "%-d %b"} if days < 20 else {}


def strategy_colours(names: Sequence[str]) -> dict[str, str]:
    """A built-in strategy has the same colour in every report."""
    spare = cycle(_OWN_STRATEGIES)
    return {name: _STRATEGIES.get(name) or next(spare) for name in names}


def tint(colour: str, opacity: float) -> str:
    """A see-through version of a `#rrggbb` colour, for bands and fills."""
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red},{green},{blue},{opacity})"


def strategy_line(name: str, colour: str) -> dict[str, Any]:
    """The oracle is dashed: it is a yardstick, not a strategy that anyone can run."""
    return {"color": colour, "width": 2.2, "dash": "dash" if name == "oracle" else "solid"}


def strategy_bar(name: str, colour: str) -> dict[str, Any]:
    hatch = {"shape": "/", "solidity": 0.35, "size": 5} if name == "oracle" else None
    return {"color": colour, "pattern": hatch}


def label_line_ends(chart: go.Figure) -> None:
    """Name each line at its right end, so that nobody has to tell lines apart by colour."""
    lines = [trace for trace in chart.data if len(trace.y) > 1]
    if not lines:
        chart.update_layout(showlegend=True)
        return
    heights = [float(y) for trace in chart.data for y in trace.y]
    heights += [0.0] * (chart.layout.yaxis.rangemode == "tozero")
    least_gap, floor = 0.055 * (max(heights) - min(heights)), -math.inf
    for trace in sorted(lines, key=lambda trace: trace.y[-1]):
        floor = max(float(trace.y[-1]), floor + least_gap)
        chart.add_annotation(
            text=trace.name,
            font={"color": trace.line.color, "weight": 600, "size": 13},
            xref="paper",
            x=1,
            xanchor="left",
            xshift=4,
            y=floor,
            showarrow=False,
        )
    longest = max(len(trace.name) for trace in lines)
    chart.update_layout(showlegend=False, margin={"r": min(20 + 9 * longest, 220), "t": 16})
