"""Which battery to buy, if any, and what should give the buyer pause."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from market.arrays import Floats
from simulator.config.currency import PURCHASE, euro_costs
from simulator.config.root import Config
from simulator.data.inputs import Inputs
from simulator.finance.appraisal import CONFIDENCE
from simulator.finance.cautions import cautions, costs_used, too_short
from simulator.finance.discounting import DAYS_PER_YEAR
from simulator.results.reliability import estimate_caution
from simulator.studies.sizing.candidates import Candidate, best_of
from simulator.studies.sizing.grid import Size, edges
from simulator.wording import counted, number, percent, rough


def advise(
    candidates: Sequence[Candidate], inputs: Inputs, failed: int, ruled_out: Sequence[Size]
) -> dict[str, Any]:
    """The summary's verdict. `recommendation` is None unless a battery can be said to pay.

    `ruled_out` are the sizes that a search found no reason to try.
    """
    best, config = best_of(candidates), inputs.config
    described = {**best.size._asdict(), "strategy": best.strategy, **best.figures()}
    described["life_years"] = best.project.life_years(best.appraisal.loss_per_year)
    pays = best.npv > 0 and not best.objection and not euro_costs(config, PURCHASE)
    return {
        "answer": _answer(best, config),
        "recommendation": described if pays else None,
        "best": described | {"cash_flows": best.appraisal.years["cash_flow"].to_numpy()},
        "cautions": list(_cautions(best, candidates, inputs, failed, ruled_out)),
    }


def _answer(best: Candidate, config: Config) -> str:
    currency, worth, costs = config.market.currency, best.appraisal.worth, costs_used(config)
    battery = f"{best.size.energy_mwh:g} MWh and {best.size.power_mw:g} MW"
    short = too_short(len(best.daily_gain))
    if euro_costs(config, PURCHASE):
        verdict = (
            f"No size is recommended: costs of {costs} rest on defaults in EUR. "
            f"Give your own in {currency}."
        )
    elif best.objection:
        verdict = (
            f"No size is recommended: {best.strategy} {best.objection}, "
            f"so a purchase cannot rest on its figures, which are at {costs}."
        )
    elif best.npv > 0:
        caveat = "" if best.appraisal.low.npv > 0 else ", but a loss cannot be ruled out"
        estimate = "estimated " * any(source.estimate for source in best.project.sources)
        verdict = (
            f"The {'best' if short else 'recommended'} battery is {battery}, run with "
            f"{best.strategy}: at {costs}, its {estimate}net present value is {rough(best.npv)} "
            f"{currency} over {counted(config.economics.project_years, 'year')}{caveat}."
        )
    elif worth.break_even_cost_per_kwh < 0.5:
        verdict = (
            f"No battery pays at {costs}, and none of the sizes tried would pay even with free "
            "cells."
        )
    else:
        verdict = (
            f"No battery pays at {costs}: the nearest, {battery} run with {best.strategy}, would "
            f"break even at {number(worth.break_even_cost_per_kwh)} {currency} per kWh."
        )
    return f"{verdict} {short}".strip()


def _cautions(
    best: Candidate,
    candidates: Sequence[Candidate],
    inputs: Inputs,
    failed: int,
    ruled_out: Sequence[Size],
) -> Iterator[str]:
    config, chance = inputs.config, best.appraisal.chance_of_profit
    if in_euros := euro_costs(config, PURCHASE):
        yield in_euros
    if failed:
        yield f"{failed} of the sizes failed, and one of them may be better."
    tried = [candidate.size for candidate in candidates if candidate.strategy == best.strategy]
    if directions := edges(best.size, [*tried, *ruled_out], config.site()):
        yield (
            f"The best size is at the edge of the grid: nothing with {' or '.join(directions)} "
            "was tried. Widen --energy-mwh and --power-mw."
        )
    days = (inputs.last_day - inputs.first_day).days + 1
    years, spare_days = divmod(days, DAYS_PER_YEAR)
    if spare_days > years:  # Each whole year may bring a leap day.
        yield _part_year(days)
    yield from cautions(best.project, best.appraisal.years, config.market.currency)
    yield from estimate_caution([source.name for source in best.project.sources if source.estimate])
    if best.npv > 0 and (lucky := windfall(best.daily_gain)):
        yield lucky
    if best.appraisal.low.npv < 0 < best.appraisal.high.npv:
        yield (
            f"It is a close call: the {percent(CONFIDENCE, 0)} interval of NPV includes zero, and "
            f"{percent(chance, 0)} of resampled periods show a profit."
        )
    for strategy, reason in {c.strategy: c.objection for c in candidates if c.objection}.items():
        cure = " If your market allows that, set market.deliberate_imbalance: true."
        some = any(c.strategy == strategy and not c.objection for c in candidates)
        yield (
            f"{strategy} {reason}{' at some sizes' * some}, so "
            f"{'those are' if some else 'it is'} shown but not recommended."
            + cure
            * (strategy != "oracle")
        )
    if config.market.deliberate_imbalance:
        yield "These figures include imbalance taken on purpose, which some markets forbid."
    if best.npv <= 0 and any(c.npv > 0 and not c.objection for c in candidates):
        yield (
            f"A battery pays beside another strategy, but {best.strategy} with no battery "
            "earns more than that pair."
        )


def windfall(daily_gain: Floats) -> str:
    """A caution if the best 1 % of days bring over a quarter of the gain, and thrice their part."""
    few, total = math.ceil(len(daily_gain) / 100), daily_gain.sum()
    share = np.sort(daily_gain)[-few:].sum() / total if total > 0 else 0.0
    if share <= max(0.25, 3 * few / len(daily_gain)):
        return ""
    return (
        f"{percent(share, 0)} of the gain came on {counted(few, 'day')} of {len(daily_gain)}. "
        "Such price spikes may not come back."
    )


def _part_year(days: int) -> str:
    if days < DAYS_PER_YEAR:
        return (
            f"Part of a year, {days} of its 365 days, was backtested and scaled up. Seasons "
            "differ, and the intervals do not allow for that: use a whole year."
        )
    return (
        f"The {days} days are not whole years but are scaled to one, "
        "so some seasons count more than others."
    )
