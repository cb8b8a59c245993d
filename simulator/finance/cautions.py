"""What `size` and `value` both say beside an NPV: its costs, and what it rests on."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from simulator.config.economics import LEAST_DAYS
from simulator.config.root import Config
from simulator.finance.funding import returns_to_owner
from simulator.finance.project import Project
from simulator.wording import battery_price, counted, number, rough


def costs_used(config: Config) -> str:
    terms, currency = config.economics, config.market.currency
    return battery_price(config.battery.cost_per_kwh, terms.cost_per_kw, terms.fixed_cost, currency)


def too_short(days: int) -> str:
    """A sentence for the answer itself, if the period cannot stand for a year."""
    if days >= LEAST_DAYS:
        return ""
    return f"A period of {counted(days, 'day')} is no basis for buying: use a whole year."


def cautions(project: Project, currency: str) -> Iterator[str]:
    """On a battery's project."""
    terms, worth = project.terms, project.npv
    owner = returns_to_owner(project.table(), terms.discount_rate)
    values = np.array([project.present_value(row) for row in project.income])
    lasts = [s.kind == "reserve" and project.paths[s.name][-1] >= 1 for s in project.all_sources]
    if (lasting := values[lasts].sum()) > max(worth if worth > 0 else values.sum(), 0) / 2:
        yield (
            f"Most of this result rests on reserve paying as it does today: that income is worth "
            f"{rough(lasting)} {currency}, against an NPV of {rough(worth)}. Reserve prices fall "
            "as batteries are built. Give them a path, as in economics.income_path.reserve: "
            "[1, 0.7, 0.5, 0.3]."
        )
    if worth > 0 >= owner.get("npv_after_tax", worth):
        yield f"After tax it does not pay: the NPV is {rough(owner['npv_after_tax'])} {currency}."
    if terms.capacity_fade or (terms.warranty_capacity and not terms.warranty_cycles_per_year):
        key = "capacity_fade" if terms.capacity_fade else "warranty_cycles_per_year: null"
        yield (
            f"economics.{key} fixes the fade however the battery is used, so wear costs "
            "nothing until it shortens the cells' life. Remove it for fade by time and use."
        )


def debt_cautions(project: Project, bad_year: Project | None = None) -> Iterator[str]:
    if not project.terms.debt_fraction:
        return
    cover = pd.Series(project.funding.cover())
    whose = "the whole project's" if project.plant_mw else "the battery's"
    if not project.funding.loan.any():
        yield f"No loan can be served from {whose} cash."
    elif cover.min() < 1:
        yield (
            f"In year {cover.idxmin()}, {whose} cash does not cover the loan's "
            f"payment: the cover is {number(cover.min(), 2)}."
        )
    elif bad_year and (lowest := project.lowest_cover_with(bad_year)) < 1:
        yield (
            f"In a P90 year, {whose} cash does not cover the loan's payment: the cover is "
            f"{number(lowest, 2)}."
        )
