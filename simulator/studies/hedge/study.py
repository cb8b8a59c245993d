"""A producer buys options on someone else's battery (Henni et al.)."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from controller.dispatch.kernel import schedules
from controller.dispatch.problem import Problem
from controller.plant.ageing import life_loss
from controller.plant.battery import Battery
from controller.plant.site import Site
from market.arrays import Floats
from market.calendar import DAY
from market.revenue import Revenue
from simulator.config.loading import ConfigLike, load_config
from simulator.config.root import Config
from simulator.data.inputs import prepare
from simulator.data.synthetic import synthetic_table
from simulator.results.result import Result
from simulator.studies.battery import empty_battery, generating_site
from simulator.studies.hedge.experience import Experience
from simulator.studies.hedge.gate_view import gate_view
from simulator.studies.hedge.options import conditional_value_at_risk, payoffs, value_at_risk
from simulator.studies.hedge.orders import OptionTerms, Orders, Rule, orders

STRATEGIES: dict[str, tuple[Rule, ...]] = {
    "alone": (),
    "price_risk": ("price",),
    "quantity_risk": ("quantity",),
    "combined": ("price", "quantity"),
    "combined_quantity_first": ("quantity", "price"),
}
_LIVES_HOURS = (3, 6, 12, 24, 48)
_SYNTHETIC_HISTORY_DAYS = 730


def hedge_study(config: ConfigLike, table: pd.DataFrame | None = None) -> Result:
    """Each hedging strategy's effect on the producer's risk and on the provider's profit."""
    config = load_config(config)
    section, site, battery = config.hedge, generating_site(config), empty_battery(config)
    inputs = prepare(config, _table(config, table), needs=("power_mw", "price_da"))
    step_h, plan = inputs.timeline.step_h, gate_view(inputs)
    real, price = plan.intervals, plan.intervals["price_da"].to_numpy()
    terms = OptionTerms(
        battery.power_mw * step_h,
        section.stored_share,
        section.deficit_threshold,
        section.option_days,
    )

    def by_day(values: Floats) -> pd.Series:
        return pd.Series(values, real.index).groupby(real["day"]).sum()

    ledger, daily, figures = real[["price_da", "power_mwh"]].copy(), plan.verdicts.copy(), {}
    months = pd.Index([f"{day:%Y-%m}" for day in daily.index])
    for name, rules in STRATEGIES.items():
        ordered = orders(plan.days, rules, terms)
        ledger[f"{name}_stored_mwh"] = stored_mwh = ordered.charge_mwh - ordered.discharge_mwh
        earned = producer_revenue(real["power_mwh"].to_numpy(), price, ordered, site.curtailment)
        daily[name], charged_mwh = by_day(earned), by_day(ordered.charge_mwh)
        figures[name] = own = provide(battery, price, stored_mwh, step_h)
        lost = figures["alone"]["provider_profit"] - own["provider_profit"]
        least_price = lost / charged_mwh.sum() if charged_mwh.any() else np.nan
        losses = daily["alone"].groupby(months).transform("mean") - daily[name]
        after_fee = losses + charged_mwh * np.nan_to_num(least_price)
        own |= {
            "stored_mwh": charged_mwh.sum(),
            "lost_profit": lost,
            "least_price_per_mwh": least_price,
            "fair_premium": real["european"] @ ordered.european_mwh
            + real["american"] @ ordered.american_mwh,
            "producer_revenue": daily[name].sum(),
            **_risk(losses, section.risk_level),
            "cvar_after_fee": _risk(after_fee, section.risk_level)["cvar"],
            "months": {m: _risk(loss, section.risk_level) for m, loss in losses.groupby(months)},
        }

    daily.insert(0, "power_mwh", by_day(real["power_mwh"].to_numpy()))
    summary = {
        "provider_profit": {name: own["provider_profit"] for name, own in figures.items()},
        "strategies": figures,
        "price_power_correlation": _correlation(real[real["power_mwh"] > 0]),
        "tree": {
            "days_learnt_from": len(plan.first.days),
            "rules": plan.first.tree_text(),
            "low_days": daily["was_low"].sum(),
            "expected_low": daily["expected_low"].sum(),
            "rightly_expected": (daily["expected_low"] & daily["was_low"]).sum(),
        },
        "cautions": plan.cautions,
    }
    options = pd.concat(_option_prices(plan.first, real, section.option_days, step_h))
    tables = {"days": daily.reset_index(), "orders": ledger, "options": options}
    return Result("hedge", inputs, summary, tables)


def producer_revenue(
    power_mwh: Floats, price: Floats, ordered: Orders, curtailment: bool
) -> Floats:
    """Eqs. 5 and 7. Own output may be curtailed at a negative price; returned energy is sold."""
    own_price = price.clip(0) if curtailment else price
    return (power_mwh - ordered.charge_mwh) * own_price + ordered.discharge_mwh * price


def provide(battery: Battery, price: Floats, stored_mwh: Floats, step_h: float) -> dict[str, Any]:
    """The provider's best trading, with foresight, around the producer's orders (eqs. 10-14).

    Its power limits its own trades, as in eq. 12, and also the flow in the battery.
    """
    trader = Site(
        replace(battery, grid_charging=True), 0.0, battery.power_mw, battery.power_mw, False
    )
    problem = Problem.build(trader, step_h, stored_mwh, Revenue(price), wear=0)
    (flow_mwh,), _, (level_mwh,), _ = schedules(problem)
    return {
        "provider_profit": price @ (stored_mwh + flow_mwh),
        "throughput_mwh": flow_mwh.clip(0).sum(),
        "life_loss": life_loss(battery, np.append(battery.min_mwh, level_mwh)),
    }


def _table(config: Config, table: pd.DataFrame | None) -> pd.DataFrame | None:
    """Synthetic data gets earlier years, because the rules learn month by month."""
    if table is None and config.data is None and config.synthetic and config.period.start:
        end = config.period.end or config.period.start + 27 * DAY
        start = config.period.start - _SYNTHETIC_HISTORY_DAYS * DAY
        return synthetic_table(load_config(config, {"period.start": start, "period.end": end}))
    return table


def _option_prices(
    experience: Experience, real: pd.DataFrame, option_days: int, step_h: float
) -> Iterator[pd.DataFrame]:
    """Eq. 6 by opening hour and life, from earlier prices, beside the period's mean payoff."""
    past, like = experience.past, experience.months_like(list(real["month"].unique()))
    for life_hours in sorted({*_LIVES_HOURS, 24 * option_days}):
        before, after = (payoffs(f["price_da"], round(life_hours / step_h)) for f in (past, real))
        for (kind, style), payoff in before.items():
            means = {
                "price_per_mwh": payoff[like].groupby(past["hour"]).mean(),
                "paid_per_mwh": after[kind, style].groupby(real["hour"]).mean(),
            }
            yield pd.DataFrame(
                {"kind": kind, "style": style, "life_hours": life_hours, **means}
            ).reset_index()


def _risk(losses: pd.Series, level: float) -> dict[str, float]:
    return {
        "deviation": float(losses.std(ddof=0)),
        "var": value_at_risk(losses.to_numpy(), level),
        "cvar": conditional_value_at_risk(losses.to_numpy(), level),
    }


def _correlation(producing: pd.DataFrame) -> float:
    """Below zero, price and output partly hedge one another (eq. 2)."""
    return float(producing[["price_da", "power_mwh"]].corr().iloc[0, 1])
