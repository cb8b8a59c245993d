"""A solar producer buys options on someone else's battery (Henni et al.)."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from controller.ageing import life_loss
from controller.battery import Battery
from controller.kernel import schedules
from controller.problem import Limits, Problem
from controller.site import Site
from market.arrays import Floats
from market.calendar import DAY, days
from market.errors import InputError
from market.known import Known
from simulator.config.loading import ConfigLike, load_config
from simulator.config.root import Config
from simulator.inputs import Inputs, prepare
from simulator.models import power_model
from simulator.studies.hedge.experience import RECENT_DAYS, Experience
from simulator.studies.hedge.options import conditional_value_at_risk, payoffs, value_at_risk
from simulator.studies.hedge.strategies import Day, Orders, Rule, Terms, orders
from simulator.studies.result import Study, empty_battery
from simulator.synthetic import synthetic_table

STRATEGIES: dict[str, tuple[Rule, ...]] = {
    "alone": (),
    "price_risk": ("price",),
    "quantity_risk": ("quantity",),
    "combined": ("price", "quantity"),
    "combined_quantity_first": ("quantity", "price"),
}
_LIVES_HOURS = (3, 6, 12, 24, 48)
_SYNTHETIC_HISTORY_DAYS = 730


def hedge_study(config: ConfigLike, table: pd.DataFrame | None = None) -> Study:
    """Each hedging strategy's effect on the producer's risk and on the provider's profit."""
    config = load_config(config)
    section, site, battery = config.hedge, config.site(), empty_battery(config)
    inputs = prepare(config, _table(config, table), needs=("power_mw", "price_da"))
    step_h = inputs.timeline.step_h
    experience = _experience(inputs)
    real = _intervals(inputs, inputs.record.as_of(2**62), inputs.rows)
    plan, low, notes = _plan(inputs, experience, real)
    terms = Terms(
        battery.power_mw * step_h,
        section.stored_share,
        section.deficit_threshold,
        section.option_days,
    )
    european, american = _fair_prices(experience, real, terms, step_h)
    price = real["price_da"].to_numpy()

    months = real["day"].map("{:%Y-%m}".format).groupby(real["day"]).first()
    ledger, daily, figures = real[["price_da", "power_mwh"]].copy(), pd.DataFrame(), {}
    for name, rules in STRATEGIES.items():
        ordered = orders(plan, rules, terms)
        ledger[f"{name}_stored_mwh"] = stored_mwh = ordered.charge_mwh - ordered.discharge_mwh
        earned = producer_revenue(real["power_mwh"].to_numpy(), price, ordered, site.curtailment)
        daily[name] = real.assign(earned=earned).groupby("day")["earned"].sum()
        charged_mwh = real.assign(mwh=ordered.charge_mwh).groupby("day")["mwh"].sum()
        figures[name] = own = provide(battery, price, stored_mwh, step_h)
        lost = figures["alone"]["provider_profit"] - own["provider_profit"]
        least_price = lost / charged_mwh.sum() if charged_mwh.any() else np.nan
        losses = daily["alone"].groupby(months).transform("mean") - daily[name]
        after_fee = losses + charged_mwh * np.nan_to_num(least_price)
        own |= {
            "stored_mwh": charged_mwh.sum(),
            "lost_profit": lost,
            "least_price_per_mwh": least_price,
            "fair_premium": european @ ordered.european_mwh + american @ ordered.american_mwh,
            "producer_revenue": daily[name].sum(),
            **_risk(losses, section.risk_level),
            "cvar_after_fee": _risk(after_fee, section.risk_level)["cvar"],
            "months": {m: _risk(loss, section.risk_level) for m, loss in losses.groupby(months)},
        }

    daily.insert(0, "power_mwh", real.groupby("day")["power_mwh"].sum())
    daily = daily.assign(expected_low=low, was_low=experience.were_low(real))
    summary = {
        "provider_profit": {name: own["provider_profit"] for name, own in figures.items()},
        "strategies": figures,
        "price_power_correlation": _correlation(real[real["power_mwh"] > 0]),
        "tree": {
            "days_learnt_from": len(experience.days),
            "low_days": daily["was_low"].sum(),
            "expected_low": low.sum(),
            "rightly_expected": (low & daily["was_low"]).sum(),
            "rules": experience.tree_text(),
        },
        "cautions": notes,
    }
    options = pd.concat(_option_prices(experience, real, section.option_days, step_h))
    tables = {"days": daily.reset_index(), "orders": ledger, "options": options}
    return Study("hedge", inputs, summary, tables)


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
    problem = Problem.build(Limits.of(trader, step_h), battery.min_mwh, stored_mwh, price, price)
    (flow_mwh,), _, (level_mwh,) = schedules(problem)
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


def _experience(inputs: Inputs) -> Experience:
    known = inputs.record.as_of(inputs.timeline.calendar.gate(inputs.first_day))
    first_row = inputs.timeline.rows(inputs.timeline.day_of(0)).start
    past = _intervals(inputs, known, range(first_row, inputs.rows.start))
    forecasts = list(known.forecast_columns)
    return Experience(past, forecasts, inputs.config.hedge, inputs.timeline.step_h)


def _intervals(inputs: Inputs, known: Known, rows: range) -> pd.DataFrame:
    """What is known of some intervals, with their place in the local calendar."""
    section, local = inputs.config.hedge, inputs.timeline.local_times(rows)
    frame = known.frame(rows)
    return frame[["price_da", *known.forecast_columns]].assign(
        power_mwh=_energy_mwh(inputs, frame["power_mw"].to_numpy(), local),
        day=local.date,
        month=local.month,
        hour=local.hour,
        slot=inputs.timeline.slots(rows),
        midday=np.isin(local.hour, range(*section.charge_hours)),
        evening=np.isin(local.hour, range(*section.discharge_hours)),
    )


def _energy_mwh(inputs: Inputs, power_mw: Floats, local: pd.DatetimeIndex) -> Floats:
    """What could be exported, had the plant always been as large as when the period begins."""
    if installed_mw := inputs.config.hedge.installed_mw:
        years = {inputs.first_day.year, *local.year[power_mw > 0]}
        if absent := years - set(installed_mw):
            raise InputError(f"hedge.installed_mw has no entry for {min(absent)}. Add it.")
        sizes_mw = pd.Series(installed_mw).reindex(local.year, fill_value=1.0).to_numpy()
        power_mw = power_mw * installed_mw[inputs.first_day.year] / sizes_mw
    return np.minimum(power_mw, inputs.config.site().export_limit_mw) * inputs.timeline.step_h


def _plan(
    inputs: Inputs, experience: Experience, calendar: pd.DataFrame
) -> tuple[list[Day], pd.Series, list[str]]:
    """Each day as seen from its gate, the tree's verdicts, and what stood in for missing data."""
    timeline, forecasts, power_mw, modelled = inputs.timeline, [], [], 0
    model = power_model(inputs.config, paper=True)
    for day in days(inputs.first_day, inputs.last_day):
        known = inputs.record.as_of(timeline.calendar.gate(day))
        forecasts.append(known.frame(timeline.rows(day))[list(known.forecast_columns)])
        supplied = forecasts[-1].get("power_forecast_mw")
        usable = supplied is not None and supplied.notna().all()
        power_mw.append(supplied if usable else model.forecast(known, day).point)
        modelled += not usable
    ahead = pd.concat(forecasts).join(calendar[["day", "month", "slot", "midday", "evening"]])
    local = timeline.local_times(inputs.rows)
    ahead["power_mwh"] = _energy_mwh(inputs, np.concatenate(power_mw), local)
    ahead["price_da"] = experience.usual(experience.past["price_da"], ahead)
    low = experience.expects_low(ahead)
    usual = {month: experience.usual_generation(month) for month in ahead["month"].unique()}
    columns = ("power_mwh", "price_da", "midday", "evening")
    plan = [
        Day._make([*(rows[name].to_numpy() for name in columns), low[day], *usual[day.month]])
        for day, rows in ahead.groupby("day")
    ]

    notes = []
    if modelled:
        notes.append(f"power_forecast_mw is missing on {modelled} days; pvbess forecast those.")
    if unseen := [str(month) for month in usual if not experience.knows(month)]:
        notes.append(
            f"No earlier year has month {', '.join(unseen)}, so the last {RECENT_DAYS} days before "
            "the period stand in for it. Give a year or more of history."
        )
    if not experience.forecasts:
        notes.append("The history has no forecast columns, so the tree knows only the date.")
    return plan, low, notes


def _fair_prices(
    experience: Experience, real: pd.DataFrame, terms: Terms, step_h: float
) -> tuple[Floats, Floats]:
    """Eq. 6 for the option that each strategy buys, in each interval, from earlier prices."""
    past = experience.past
    evening = past["price_da"].where(past["evening"]).groupby(past["day"]).transform("mean")
    american = payoffs(past["price_da"], round(24 * terms.option_days / step_h))
    return (
        experience.usual(evening - past["price_da"], real),
        experience.usual(american["charge", "american"], real),
    )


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


def _correlation(daylight: pd.DataFrame) -> float:
    """Below zero, price and output partly hedge one another (eq. 2)."""
    return float(daylight[["price_da", "power_mwh"]].corr().iloc[0, 1])
