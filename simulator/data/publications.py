"""When each column of a table comes out: as usual, as its market says, or as the config states."""

import difflib
from dataclasses import replace
from datetime import time

import pandas as pd

from market.calendar import Timeline
from market.errors import InputError
from market.generators import published_with
from market.issues import forecast_of, issued_forecasts
from market.known import Publication, is_forecast, usual_publication
from market.table import POWERS
from simulator.config.root import Config
from simulator.data.late_forecasts import USUAL_COLUMNS
from simulator.data.stand_ins import is_battery_alone

# A tariff is known in advance, and no plan reads further ahead than this.
_TARIFF_DAYS = 14


def publications(config: Config, table: pd.DataFrame, timeline: Timeline) -> dict[str, Publication]:
    _refuse_unknown(config, table)
    found = _usual(config, table, timeline)
    for column, key in stated_under(config, table).items():
        rule, usual = config.market.published[key], found[column]
        stated = Publication(rule.delay_hours or 0.0, rule.at, rule.days_before)
        found[column] = replace(stated, from_issue=usual.from_issue)
        early = stated.instants(timeline, len(table)) < usual.instants(timeline, len(table))
        if early.any() and not is_forecast(column):
            raise InputError(
                f"market.published.{key}: it cannot be known before {usual}. Give a later time."
            )
    return found


def stated_under(config: Config, table: pd.DataFrame) -> dict[str, str]:
    """For each column whose time the config states, the key of `market.published` that does."""
    stated = config.market.published
    keys = {column: [key for key in published_with(column) if key in stated] for column in table}
    return {column: nearest[0] for column, nearest in keys.items() if nearest}


def _usual(config: Config, table: pd.DataFrame, timeline: Timeline) -> dict[str, Publication]:
    def by_name(column: str) -> Publication:
        return usual_publication(column, timeline.calendar, config.market.imbalance_delay_hours)

    by_stage: dict[str, Publication] = {}
    for stage in config.stages():
        by_stage |= stage.publications()
    by_stage |= {s.energy_price_column: by_name("price_surplus") for s in config.markets().reserves}
    if retail := config.retail_tariff():
        in_advance = Publication(at=time(0), days_before=_TARIFF_DAYS)
        by_stage |= {column: in_advance for column in retail.columns if column != "price_da"}
    by_stage |= dict.fromkeys(issued_forecasts(table), Publication(from_issue=True))
    return {c: by_stage.get(c) or by_name(c) for c in table if forecast_of(c) == c}


def _refuse_unknown(config: Config, table: pd.DataFrame) -> None:
    known = {key for column in map(forecast_of, table) for key in published_with(column)}
    known |= {*USUAL_COLUMNS, *(POWERS if is_battery_alone(config) else ())}
    for key in config.market.published:
        if key not in known:
            near = difflib.get_close_matches(key, list(table), 1, 0)
            raise InputError(
                f"market.published.{key}: the data has no such column. Did you mean {near[0]}?"
            )
