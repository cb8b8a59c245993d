"""The long-run valuation of a battery under uncertain prices and sun (Keles and Dehler-Holland)."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from controller.long_run.planner import RESERVE, VOLUMES, returns
from controller.plant.battery import Battery
from forecasting.long_run.paths import Paths
from forecasting.long_run.price_fit import duration_errors, moments
from forecasting.long_run.tree import build_tree
from market.arrays import Floats
from market.stages import DAY_AHEAD
from simulator.config.currency import PURCHASE, euro_costs
from simulator.config.root import Config
from simulator.finance.cautions import cautions, costs_used, debt_cautions, too_short
from simulator.finance.discounting import DAYS_PER_YEAR, irr
from simulator.finance.fade import full_cycle_loss
from simulator.finance.funding import returns_to_owner
from simulator.finance.income import Basis, Leg, Source
from simulator.finance.project import Project
from simulator.results.result import Result
from simulator.studies.valuation.case import Case, build_case, needs_lp
from simulator.studies.valuation.methods import ON_PATHS, Methods
from simulator.wording import money, percent, rough

CONFIDENCE = 0.95
_SCORED_PATHS = 30
_TOLERATED_BIAS = 0.1
_TREE, _FRESH = 0, 1
_ALWAYS_LISTED = ("sales", "purchases", "premium", "reserve_positive", "reserve_negative")
_NOT_TO_BUY_ON = (
    "Do not buy on this NPV, but on that of `pvbess size`, which bids on forecasts as a plant "
    "must. Here each day's prices and output are known when it starts, and imbalance costs "
    "nothing. A little more income can make an NPV many times as large."
)
_MONEY = ("return_per_year", "investment", "npv", "roi", "irr", "life_years")


def value(
    config: Config,
    table: pd.DataFrame | None = None,
    *,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Result:
    """Value the config's battery, on `table` or else on the config's data."""
    started = perf_counter()
    case = build_case(config, table)
    battery, settings = case.terms.site.battery, case.config.value
    steps = 2 + len(settings.ratios)
    progress(0, steps)
    paths = Paths(*map(np.concatenate, zip(*case.simulate(case.paths, _TREE), strict=True)))
    tree, sample = build_tree(paths, settings.clusters), paths.price[:_SCORED_PATHS].copy()
    methods = Methods(case, tree, battery)
    accounts = {"heuristic": methods.heuristic(), "sdp_tree": methods.sdp_tree()}
    policy = methods.policy(paths)
    del paths
    progress(1, steps)

    batches = case.simulate(case.fresh_paths, _FRESH)
    fresh = np.hstack([methods.on_paths(batch, policy) for batch in batches])
    accounts |= dict(zip(ON_PATHS, fresh.mean(axis=1), strict=True))
    by_path = pd.DataFrame(returns(fresh).T, columns=ON_PATHS)
    sizes = {battery.energy_mwh: _appraisal(case, battery, accounts["sdp_tree"])}
    for done, ratio in enumerate(settings.ratios, 2):
        progress(done, steps)
        other = replace(battery, energy_mwh=ratio * battery.power_mw)
        if other.energy_mwh not in sizes:
            sizes[other.energy_mwh] = _appraisal(case, other, Methods(case, tree, other).sdp_tree())

    figures: dict[str, Any] = {name: float(returns(found)) for name, found in accounts.items()}
    figures |= {key: sizes[battery.energy_mwh][key] for key in _MONEY}
    project = _project(case, battery, accounts["sdp_tree"])
    figures |= _plant(case, project, methods.plant)
    figures |= {
        "confidence_intervals": {name: _interval(by_path[name].to_numpy()) for name in ON_PATHS},
        "policy_gain_interval": _interval((by_path["sdp"] - by_path["day_by_day"]).to_numpy()),
        "npv_sdp": _appraisal(case, battery, accounts["sdp"])["npv"],
        "streams": {name: _streams(case, found) for name, found in accounts.items()},
        "full_load_hours": {name: _hours(found, battery) for name, found in accounts.items()},
        "recorded": None,
        "prices": {"simulated": moments(sample.reshape(len(sample), -1))},
    }
    if case.recorded:
        real = returns(methods.on_paths(case.recorded, policy))[:, 0]
        figures["recorded"] = dict(zip(ON_PATHS, real.tolist(), strict=True))
        prices = case.recorded.price.reshape(1, -1)
        figures["prices"] |= duration_errors(sample.reshape(len(sample), -1), prices[0])
        figures["prices"]["recorded"] = moments(prices)
    figures["engine"] = "lp" if needs_lp(config) else "fast"
    years, in_euros = project.table(), euro_costs(config, PURCHASE)
    figures |= returns_to_owner(years, config.economics.discount_rate)
    figures["euro_defaults"] = bool(in_euros)
    figures |= {
        "answer": _answer(case, figures),
        "cautions": [
            *filter(None, [in_euros]),
            _NOT_TO_BUY_ON,
            *_cautions(case, figures),
            *_idle_paths(project),
            *cautions(project, config.market.currency),
            *debt_cautions(project),
        ],
        "seconds": {"total": perf_counter() - started},
    }
    tables = {
        "ratios": pd.DataFrame([sizes[energy_mwh] for energy_mwh in sorted(sizes)]),
        "cash_flows": years,
        "paths": by_path,
        "duration": _duration_curves(case, sample),
    }
    return Result("value", case.inputs, figures, tables, dict.fromkeys(tables, 6))


def _streams(case: Case, accounts: Floats) -> dict[str, float]:
    found = dict(zip(case.terms.streams, accounts[: -len(VOLUMES)].tolist(), strict=True))
    return dict.fromkeys(_ALWAYS_LISTED, 0.0) | found


def _hours(accounts: Floats, battery: Battery) -> dict[str, float]:
    return dict(zip(VOLUMES, (accounts[-len(VOLUMES) :] / battery.power_mw).tolist(), strict=True))


def _sources(case: Case, accounts: Floats, basis: Basis) -> list[Source]:
    """The horizon's streams before wear, scaled to a year."""
    streams = {
        n: total * DAYS_PER_YEAR / case.days for n, total in _streams(case, accounts).items()
    }
    del streams["wear"]
    streams = {DAY_AHEAD.name: streams.pop("sales") + streams.pop("purchases"), **streams}
    # A market goes by its own name, as in a sizing, so that one income path serves both.
    own = {RESERVE + name: name for name in case.config.market.reserve or ()}
    return [
        Source(
            own.get(name, name),
            amount,
            "reserve" * name.startswith("reserve"),
            legs=(Leg(1.0, amount),) * (name == "premium"),
            basis=basis,
        )
        for name, amount in streams.items()
    ]


def _project(case: Case, battery: Battery, accounts: Floats) -> Project:
    """The horizon, repeated."""
    drawn_mwh = battery.drawn_mwh(_hours(accounts, battery)["discharged"] * battery.power_mw)
    loss = drawn_mwh / battery.usable_mwh * full_cycle_loss(battery) * DAYS_PER_YEAR / case.days
    sources, site = _sources(case, accounts, "battery"), case.terms.site
    return Project(battery, case.config.economics, sources, loss, site.export_limit_mw)


def _appraisal(case: Case, battery: Battery, accounts: Floats) -> dict[str, float]:
    project = _project(case, battery, accounts)
    gain, investment = project.gain_per_year, project.investment
    return {
        "ratio": battery.energy_mwh / battery.power_mw,
        "energy_mwh": battery.energy_mwh,
        "sdp_tree": float(returns(accounts)),
        "return_per_year": gain,
        "investment": investment,
        "npv": project.npv,
        "roi": gain / investment if investment else np.nan,
        "irr": irr(project.cash_flow),
        "life_years": project.life_years,
    } | {f"{name}_h": amount for name, amount in _hours(accounts, battery).items()}


def _plant(case: Case, battery: Project, accounts: Floats) -> dict[str, float]:
    """What the plant earns alone and, given its cost, the NPV of both (Keles, 6.4)."""
    figures, terms = {"plant_return": float(returns(accounts))}, battery.terms
    if (own := case.config.value.plant_cost_per_kw) is not None:
        terms = terms.model_copy(update={"plant_cost_per_kw": own})
    if terms.plant_cost_per_kw is None:
        return figures
    sources = [*_sources(case, accounts, "plant"), *battery.sources]
    plant_mw = case.config.plant.capacity_mw if case.config.plant else 0.0
    whole = replace(battery, terms=terms, sources=sources, plant_mw=plant_mw)
    return figures | {"npv_with_plant": whole.npv}


def _interval(by_path: Floats) -> list[float]:
    """Student's interval for the mean."""
    half = stats.t.ppf((1 + CONFIDENCE) / 2, len(by_path) - 1) * stats.sem(by_path)
    return [float(by_path.mean() - half), float(by_path.mean() + half)]


def _duration_curves(case: Case, sample: Floats) -> pd.DataFrame:
    shares = np.linspace(0, 1, 201)
    simulated = np.quantile(sample.reshape(len(sample), -1), 1 - shares, axis=1).mean(axis=1)
    curves = pd.DataFrame({"share_of_time": shares, "simulated": simulated})
    if case.recorded:
        curves["recorded"] = np.quantile(case.recorded.price, 1 - shares)
    return curves


def _answer(case: Case, figures: dict[str, Any]) -> str:
    config = case.config
    currency, terms, costs = config.market.currency, config.economics, costs_used(config)
    worth = (
        f": at {costs}, a net present value of {rough(figures['npv'])} {currency} over "
        f"{terms.project_years} years at {percent(terms.discount_rate)}"
    )
    if figures["euro_defaults"]:
        worth = f". Whether it pays cannot be said: costs of {costs} rest on defaults in EUR"
    earned = f"{rough(figures['return_per_year'])} {currency}"
    return (
        f"Knowing each day's prices in advance, the battery returns {earned} a year before "
        f"wear{worth}. {too_short(case.days)}"
    ).strip()


def _idle_paths(project: Project) -> Iterator[str]:
    known = {name for source in project.all_sources for name in (source.name, source.kind)}
    if idle := [name for name in project.terms.income_path if name not in known]:
        yield f"economics.income_path has no effect on {', '.join(idle)}: there is no such income."


def _misfit(simulated: float, recorded: float, currency: str) -> Iterator[str]:
    if abs(simulated - recorded) > max(_TOLERATED_BIAS * recorded, 1):
        yield (
            f"With perfect foresight, the simulated paths return {money(simulated, currency)}, but "
            f"the recorded data of the same days {money(recorded, currency)}. Read the figures on "
            "fresh paths with that in mind."
        )


def _cautions(case: Case, figures: dict[str, Any]) -> list[str]:
    cautions = []
    if case.days < DAYS_PER_YEAR:
        cautions.append(
            f"The NPV takes these {case.days} days for the whole year. Value a year before relying "
            "on it."
        )
    if (case.inputs.last_day - case.inputs.first_day).days > 2 * DAYS_PER_YEAR:
        cautions.append(
            "The price model is fitted to more than two years, which blurs their differences. "
            "Set `period` to the one year that is most like those to come."
        )
    if recorded := figures["recorded"]:
        cautions += _misfit(
            figures["perfect_foresight"], recorded["perfect_foresight"], case.config.market.currency
        )
    if case.config.economics.scenarios or case.config.economics.price_years:
        cautions.append("economics.scenarios and price_years count in `pvbess size` only.")
    if case.config.market.intraday or case.config.market.fee_per_mwh:
        cautions.append(
            "Intraday markets and fees count in a backtest. These figures leave them out."
        )
    return cautions + case.notes
