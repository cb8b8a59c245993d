"""Which battery to buy, if any, and what should give the buyer pause."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from market.arrays import Floats
from simulator.config.currency import PURCHASE, euro_costs
from simulator.config.root import Config
from simulator.data.sites import hourly_caution
from simulator.finance.appraisal import Appraisal
from simulator.finance.cautions import cautions, costs_used, debt_cautions, too_short
from simulator.finance.intervals import CONFIDENCE
from simulator.results.confidence import share_of_best
from simulator.results.reliability import estimate_caution, peak_caution
from simulator.studies.sizing.candidates import Candidate, highest, tied
from simulator.studies.sizing.grid import Size, edges, sized_from
from simulator.studies.sizing.trials import Trials
from simulator.wording import counted, listed, number, percent, rough

_NAMED_TIES = 4


def advise(trials: Trials, config: Config, ruled_out: Sequence[Size]) -> dict[str, Any]:
    """The summary's verdict. `recommendation` is None unless a battery can be said to pay.

    `ruled_out` are the sizes that a search found no reason to try.
    """
    best, *ties = tied(trials.candidates)
    described = {**best.size._asdict(), "strategy": best.strategy, **best.figures()}
    described["life_years"] = best.project.life_years
    pays = best.npv > 0 and not best.objection and not euro_costs(config, PURCHASE)
    return {
        "answer": _answer(best, config),
        "recommendation": described if pays else None,
        "best": described | {"cash_flows": best.project.cash_flow},
        "ties": [
            {**tie.size._asdict(), "investment": tie.project.investment, "npv": tie.npv}
            for tie in ties
        ],
        "cautions": [*_ties(ties), *_cautions(best, trials, config, ruled_out)],
    }


def _ties(ties: Sequence[Candidate]) -> Iterator[str]:
    if ties:
        named = [
            f"{tie.size.energy_mwh:g} MWh with {tie.size.power_mw:g} MW (NPV {rough(tie.npv)})"
            for tie in sorted(ties, key=lambda tie: -tie.npv)
        ]
        if len(named) > _NAMED_TIES:
            named[_NAMED_TIES - 1 :] = [f"{len(named) - _NAMED_TIES + 1} more"]
        yield (
            f"This size ties with {listed(named)}. The backtests cannot tell them apart, so the "
            "least investment is chosen."
        )


def _answer(best: Candidate, config: Config) -> str:
    currency, worth, costs = config.market.currency, best.project, costs_used(config)
    battery = f"{best.size.energy_mwh:g} MWh and {best.size.power_mw:g} MW"
    short = too_short(len(best.appraisal.years[0].daily_gain))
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
        caveat = "" if best.appraisal.npv.low > 0 else ", but a loss cannot be ruled out"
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
    best: Candidate, trials: Trials, config: Config, ruled_out: Sequence[Size]
) -> Iterator[str]:
    candidates, npv = trials.candidates, best.appraisal.npv
    if in_euros := euro_costs(config, PURCHASE):
        yield in_euros
    if trials.failed:
        yield f"{trials.failed} of the sizes failed, and one of them may be better."
    tried = [candidate.size for candidate in candidates if candidate.strategy == best.strategy]
    if directions := edges(
        highest(candidates).size, [*tried, *ruled_out], sized_from(trials.years.inputs)
    ):
        yield (
            f"The best size is at the edge of the grid: nothing with {' or '.join(directions)} "
            "was tried. Widen --energy-mwh and --power-mw."
        )
    yield from trials.years.cautions()
    yield from peak_caution(config)
    yield from hourly_caution(config, trials.years.inputs.timeline)
    yield from cautions(best.project, config.market.currency)
    yield from debt_cautions(best.project, best.appraisal.bad_year)
    yield from estimate_caution([source.name for source in best.project.sources if source.estimate])
    if best.npv > 0:
        yield from _one_good_year(best.appraisal, config.market.currency)
        daily_gain = np.hstack([year.daily_gain for year in best.appraisal.years])
        yield from filter(None, [] if config.retail else [windfall(daily_gain)])
    if npv.low < 0 < npv.high:
        yield (
            f"The {percent(CONFIDENCE, 0)} interval of NPV includes zero, "
            f"and the chance of a profit is {percent(npv.chance_above(0), 0)}."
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


def _one_good_year(appraisal: Appraisal, currency: str) -> Iterator[str]:
    years = list(appraisal.years)
    best = years.pop(int(np.argmax([alike.npv for alike in appraisal.by_year])))
    if years and (npv := replace(appraisal, years=years).project.npv) <= 0:
        yield (
            f"It pays only thanks to the prices of {best.label}: without that year, the NPV is "
            f"{rough(npv)} {currency}. economics.price_years can weight it or leave it out."
        )


def windfall(daily_gain: Floats) -> str:
    """A caution if the best 1 % of days bring over a quarter of the gain, and thrice their part."""
    few = math.ceil(len(daily_gain) / 100)
    if not (share := share_of_best(daily_gain, few)) > max(0.25, 3 * few / len(daily_gain)):
        return ""
    return (
        f"{percent(share, 0)} of the gain came on {counted(few, 'day')} of {len(daily_gain)}. "
        "Such price spikes may not come back."
    )
