"""Whether the forecasts that a user supplies can have been known when they are taken to be."""

from collections.abc import Iterator
from datetime import date

import pandas as pd

from forecasting.settings import TRUSTED
from market.errors import InputError
from market.generators import stem_of
from market.issues import stacked
from market.known import Publication, Record, is_forecast
from market.table import LOAD, SUPPLIED
from simulator.config.root import Config

# The part of the changes from day to day that a forecast misses. The best real ones, of a whole
# country's solar output, miss 0.39 over a year and 0.23 in their best fortnight.
_LEAST_MISSED, _LEAST_MISSED_IN_A_MONTH = 0.15, 0.08
_FEWEST_DAYS = 7
_MODEL_RUN_S = 6 * 3600


def check_trusted(config: Config, table: pd.DataFrame) -> None:
    """Refuse to trust a forecast that is not there."""
    parts = [each.forecast_column for each in config.generators()]
    for key, outcome in (("power", "power_mw"), ("price", "price_da"), ("load", LOAD)):
        names = SUPPLIED[outcome]
        by_part = outcome == "power_mw" and all(name in table for name in parts)
        if getattr(config.forecast, key) == TRUSTED and not (by_part or {*names} & {*table}):
            raise InputError(
                f"forecast.{key} is {TRUSTED}, but the data has no column {names[0]}. Add it, or "
                f"leave forecast.{key} out."
            )


def forecast_warnings(record: Record, table: pd.DataFrame, last: date) -> list[str]:
    """For a run up to day `last`."""
    warnings: list[str] = []
    timeline = record.timeline
    by_gate = record.as_of(timeline.calendar.gate(last)).at_lead_of(last)
    rows = range(max(min(timeline.rows(last).stop, len(table)), 0))
    outcomes = [c for c in record.columns if not is_forecast(c) and (c in SUPPLIED or stem_of(c))]

    def series(name: str) -> pd.Series:
        data = by_gate if record.publications[name].from_issue else record
        return pd.Series(data.values(name, rows), table.index[: len(rows)], name=name)

    for name in filter(is_forecast, record.columns):
        forecast, rule = series(name), record.publications[name]
        if rule.from_issue:
            warnings += _of_issues(forecast, table, rule, timeline.rows_per_day)
        if rule.from_issue or rule.at:
            found = (_too_good(forecast, series(c), timeline.rows_per_day) for c in outcomes)
            warnings += next(filter(None, found), [])
    return warnings + list(_misnamed(table))


def _too_good(forecast: pd.Series, outcome: pd.Series, per_day: int) -> list[str]:
    """Judged by the changes from day to day, in any unit."""
    changes = pd.DataFrame({"a": forecast, "b": outcome}).diff(per_day).dropna()
    stretches = [("", changes, _LEAST_MISSED)] + [
        (f" in {start:%B %Y}", part, _LEAST_MISSED_IN_A_MONTH)
        for start, part in changes.groupby(pd.Grouper(freq="MS"))
    ]
    for when, part, least in stretches:
        judged = len(part) >= _FEWEST_DAYS * per_day and part.std().min() > 1e-9
        if judged and part["a"].corr(part["b"]) ** 2 > 1 - least**2:
            return [
                f"{forecast.name} foresees {outcome.name} almost exactly{when}, as no real "
                "forecast does. Was it made from the outcome, or after it? Then results are too "
                "high. Use the forecasts as they were issued."
            ]
    return []


def _of_issues(
    at_gate: pd.Series, table: pd.DataFrame, rule: Publication, per_day: int
) -> Iterator[str]:
    name = str(at_gate.name)
    issued_s = pd.Series(stacked(name, table)[1].ravel()).dropna()
    if not (rule.at or rule.delay_hours) and len(issued_s) and not (issued_s % _MODEL_RUN_S).any():
        yield (
            f"{name} counts as known when it is issued, always at 00, 06, 12 or 18 UTC. A weather "
            "model's run arrives 4 to 8 hours after that time, and using it earlier flatters "
            f"results. State the delay, as in market.published: {{{name}: {{delay_hours: 6}}}}."
        )
    late = at_gate.isna()[table[name].notna()]
    if len(late) >= _FEWEST_DAYS * per_day and late.mean() > 0.5:
        yield (
            f"For {late.mean():.0%} of its intervals, no issue of {name} has arrived by the "
            "day-ahead gate. If its file's times are not those of issue, give `issue_column: none`."
        )


def _misnamed(table: pd.DataFrame) -> Iterator[str]:
    """A forecast of the day-ahead price under another name is only one feature among many."""
    if "price_da" in table and not {*SUPPLIED["price_da"]} & {*table}:
        price = table["price_da"]
        for name in (name for name in table if is_forecast(name) and "price" in name):
            if (table[name] - price).abs().mean() < (price - price.median()).abs().mean() / 2:
                yield f"If {name} forecasts price_da, call it price_da_forecast to have it count."
