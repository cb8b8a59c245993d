"""Forecasts in a user's files that say when they were issued, and so are safe to use."""

from collections.abc import Sequence
from functools import lru_cache

from market.errors import InputError
from market.known import is_forecast
from market.reading.options import Options
from market.reading.repeats import SeveralIssuesError
from market.reading.sheet import Sheet
from market.table import MEASURED, SUPPLIED
from simulator.data.drafting.proposal import FoundColumn
from simulator.data.meanings import layout_name

_NOT_A_FORECAST = r"\b(lead|horizon|step|member|id|lat\w*|lon\w*)\b"
_ANOTHER_POWER = r"load|demand|last\b|total|national|zone|\b[pq] \d"


def is_issued(candidate: FoundColumn) -> bool:
    """Measurements and prices may carry a time of publication too, but come only once."""
    sheet = candidate.sheet
    named = candidate.says("forecast") or candidate.file_says("forecast")
    return sheet.issue_column is not None and (named or _has_several_issues(sheet))


@lru_cache(maxsize=1)
def _has_several_issues(sheet: Sheet) -> bool:
    try:
        for column in sheet.value_columns[:3]:
            Sheet(sheet.table, Options("UTC", "start")).read(column)
    except InputError as error:
        return isinstance(error, SeveralIssuesError)
    return False


def forecast_sources(issued: Sequence[FoundColumn]) -> dict[str, list[FoundColumn]]:
    """By our name. A lone power is taken to be the plant's, and a lone price the day-ahead one."""
    found = [c for c in issued if not c.says(_NOT_A_FORECAST)]
    sources: dict[str, list[FoundColumn]] = {}
    for candidate in found:
        name, outcome = layout_name(candidate.column.name), _outcome(candidate)
        alike = {c.column.name for c in found if _outcome(c) == outcome}
        if outcome and len(alike) == 1 and (not is_forecast(name) or name != candidate.column.name):
            name = SUPPLIED[outcome][0]
        name = "_".join(part for part in name.lower().split("_") if part.isascii() and part)
        if name[:1].isalpha() and name not in MEASURED:
            sources.setdefault(name if is_forecast(name) else f"{name}_forecast", []).append(
                candidate
            )
    return sources


def _outcome(candidate: FoundColumn) -> str | None:
    kind = candidate.unit.kind if candidate.unit else None
    if kind == "price" or candidate.says("price"):
        return "price_da"
    return "power_mw" if kind and not candidate.says(_ANOTHER_POWER) else None
