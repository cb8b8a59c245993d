"""XML as nested records, and the market documents of ENTSO-E (IEC 62325) as flat ones."""

import re
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from market.errors import InputError
from market.reading.limits import MAX_NESTING, MAX_POINTS, refuse_above
from market.reading.text import quoted

_CATEGORY = "imbalance_Price.category"
_SECONDS = {"H": 3600, "M": 60, "S": 1}
_UNITS = {"MAW": "MW", "KWT": "kW", "MWH": "MWh", "KWH": "kWh"}


def parsed(text: str) -> Element:
    """With no entity expanded, and no namespace in its names."""
    try:
        root: Element = ElementTree.fromstring(text.lstrip())
    except DefusedXmlException:
        raise InputError("it defines XML entities, which are not read. Export it as CSV.") from None
    except ParseError as error:
        raise InputError(f"it is not valid XML ({error}). Did the download fail?") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def as_json(element: Element, depth: int = MAX_NESTING) -> Any:
    """A mapping of its attributes and children, or else its text. Children that recur are lists."""
    text = (element.text or "").strip()
    keys = {key: value for key, value in element.attrib.items() if "}" not in key}
    if not (len(element) or keys):
        return text
    refuse_above(MAX_NESTING, MAX_NESTING - depth + 1, "levels of XML")
    children = defaultdict(list)
    for child in element:
        children[child.tag].append(as_json(child, depth - 1))
    own = {element.tag: text} if text else {}
    return keys | own | {tag: each if each[1:] else each[0] for tag, each in children.items()}


def market_points(root: Element) -> Iterator[dict[str, str]]:
    """A record for each interval of each series: `start`, the series' keys and the point's."""
    count = 0  # A few lines can stand for any number of rows.
    for series in root.iter("TimeSeries"):
        keys = _leaves(series)
        keys.pop("mRID", None)
        money, per, unit = (
            keys.pop(f"{name}_Unit.name", "")
            for name in ("currency", "price_Measure", "quantity_Measure")
        )
        # Imbalance prices name only their currency.
        units = {
            "amount": money and f" [{money}/{_UNITS.get(per, per or 'MWh')}]",
            "quantity": unit and f" [{_UNITS.get(unit, unit)}]",
        }
        for period in series.iter("Period"):
            try:
                start, step, steps = _extent(period)
                by_kind = _points(period, units)
            except InputError:
                raise
            except (ValueError, TypeError) as error:
                raise InputError(f"a time or position cannot be read ({error!s:.80}).") from None
            refuse_above(MAX_POINTS, count := count + steps * max(len(by_kind), 1), "rows")
            for kind, points in by_kind.items():
                values = none = {_CATEGORY: kind} if kind else {}
                for n in range(steps):
                    # Curve type A03 leaves out a point that repeats the one before.
                    values = points.get(n + 1, values if keys.get("curveType") == "A03" else none)
                    yield {"start": (start + n * step).isoformat(), **keys, **values}


def _points(period: Element, units: dict[str, str]) -> dict[str, dict[int, dict[str, str]]]:
    """By their category, if they have any, and by position. Names get their units."""
    by_kind: dict[str, dict[int, dict[str, str]]] = defaultdict(dict)
    for point in map(_leaves, period.iter("Point")):
        position = int(point.pop("position", ""))
        named = {name + units.get(name.split(".")[-1], ""): text for name, text in point.items()}
        by_kind[point.get(_CATEGORY, "")][position] = named
    return by_kind


def _leaves(element: Element) -> dict[str, str]:
    """The texts in it and in its small parts, such as MktPSRType."""
    parts = (part for part in element if part.tag not in ("Period", "Financial_Price"))
    return {e.tag: (e.text or "").strip() for part in parts for e in part.iter() if not len(e)}


def _extent(period: Element) -> tuple[datetime, timedelta, int]:
    start, end = (datetime.fromisoformat(period.findtext(f"*/{e}", "")) for e in ("start", "end"))
    resolution = period.findtext("resolution", "").strip()
    if not (found := re.fullmatch(r"PT([1-9]\d{0,3})([HMS])", resolution)):
        raise InputError(f"its resolution is {quoted(resolution)}. Ask for hours or minutes.")
    step = timedelta(seconds=int(found[1]) * _SECONDS[found[2]])
    return start, step, (end - start) // step
