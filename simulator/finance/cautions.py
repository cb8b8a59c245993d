"""What `size` and `value` both say beside an NPV: its costs, and what it rests on."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from simulator.config.root import Config
from simulator.finance.discounting import npv
from simulator.finance.funding import returns_to_owner
from simulator.finance.project import Project
from simulator.wording import battery_price, counted, number, rough

# About ten months: any less leaves out most of a season.
LEAST_DAYS = 300


def costs_used(config: Config) -> str:
    terms, currency = config.economics, config.market.currency
    return battery_price(config.battery.cost_per_kwh, terms.cost_per_kw, terms.fixed_cost, currency)


def too_short(days: int) -> str:
    """A sentence for the answer itself, if the period cannot stand for a year."""
    if days >= LEAST_DAYS:
        return ""
    return f"A period of {counted(days, 'day')} is no basis for buying: use a whole year."


def cautions(project: Project, years: pd.DataFrame, currency: str) -> Iterator[str]:
    """Cautions on a project, given its cash-flow table."""
    terms = project.terms
    worth, owner = years["present_value"].sum(), returns_to_owner(years, terms.discount_rate)
    values = np.array([npv(terms.discount_rate, years[s.column]) for s in project.sources])
    is_reserve = np.array([source.kind == "reserve" for source in project.sources])
    lasting = values[is_reserve & (project.paths[:, -1] >= 1)].sum()
    if lasting > max(worth if worth > 0 else values.sum(), 0) / 2:
        yield (
            f"Most of this result rests on reserve paying as it does today: that income is worth "
            f"{rough(lasting)} {currency}, against an NPV of {rough(worth)}. Reserve prices fall "
            "as batteries are built. Give them a path, as in economics.income_path.reserve: "
            "[1, 0.7, 0.5, 0.3]."
        )
    if worth > 0 >= owner.get("npv_after_tax", worth):
        yield f"After tax it does not pay: the NPV is {rough(owner['npv_after_tax'])} {currency}."
    if owner.get("lowest_debt_cover", 1) < 1:
        yield (
            f"In year {years['debt_cover'].idxmin()}, cash does not cover the loan's payment: "
            f"the cover is {number(owner['lowest_debt_cover'], 2)}."
        )
    if terms.capacity_fade:
        yield (
            "economics.capacity_fade fixes the fade however the battery is used, so wear costs "
            "nothing until it shortens the cells' life. Remove it for fade by time and use."
        )
