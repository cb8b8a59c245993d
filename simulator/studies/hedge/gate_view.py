"""Each day of the period as the producer sees it from that day's gate."""

from datetime import date
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pandas as pd

from market.arrays import Floats
from market.calendar import days
from market.errors import InputError
from market.known import Known
from simulator.data.inputs import Inputs
from simulator.engine.forecasts import forecast_settings
from simulator.studies.hedge.experience import RECENT_DAYS, Experience
from simulator.studies.hedge.options import payoffs
from simulator.studies.hedge.orders import Day
from simulator.wording import counted


class GateView(NamedTuple):
    days: list[Day]
    intervals: pd.DataFrame  # as they turned out, with each strategy's fair option price
    verdicts: pd.DataFrame  # by day: expected_low, was_low
    first: Experience
    cautions: list[str]


def gate_view(inputs: Inputs) -> GateView:
    """The rules are learnt anew at each month's first gate."""
    timeline = inputs.timeline
    real = _intervals(inputs, inputs.record.in_hindsight(), inputs.rows)
    ahead, modelled = _forecasts(inputs, real)
    plan, intervals, verdicts, experiences, unseen = [], [], [], [], []
    for month, (first_day, *_) in groupby(days(inputs.first_day, inputs.last_day), _month):
        known = inputs.record.as_of(timeline.calendar.gate(first_day)).at_lead_of(first_day)
        before = range(timeline.rows(timeline.day_of(0)).start, timeline.rows(first_day).start)
        past, forecasts = _intervals(inputs, known, before), _in_time(known, first_day)
        learnt = Experience(past, forecasts, inputs.config.hedge, timeline.step_h)
        experiences.append(learnt)
        inside = real["day"].map(_month) == month
        low = learnt.expects_low(ahead[inside])
        plan += _days(learnt, ahead[inside], low)
        intervals.append(real[inside].assign(**_fair_prices(inputs, learnt, real[inside])))
        verdicts.append(
            pd.DataFrame({"expected_low": low, "was_low": learnt.were_low(real[inside])})
        )
        if not learnt.knows(first_day.month):
            unseen.append(month)

    cautions = []
    if modelled:
        cautions.append(
            f"On {counted(modelled, 'day')} there was no power_forecast_mw at the gate, so pvbess "
            "forecast the power."
        )
    if unseen:
        months = f"From {unseen[0]} to" if len(unseen) > 1 else "For"
        cautions.append(
            f"{months} {unseen[-1]}, no earlier year has the same month, so the "
            f"{RECENT_DAYS} days before stand in for it. Give a year or more of history."
        )
    if not experiences[0].forecasts:
        cautions.append("No forecast column is out by the gate, so the tree knows only the date.")
    return GateView(plan, pd.concat(intervals), pd.concat(verdicts), experiences[0], cautions)


def _month(day: date) -> str:
    return f"{day:%Y-%m}"


def _in_time(known: Known, day: date) -> list[str]:
    """The history also has forecasts that come out after the gate. A tree must not lean on them."""
    stop = known.timeline.rows(day).stop
    return [name for name in known.forecast_columns if known.count(name) >= stop]


def _forecasts(inputs: Inputs, real: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    """The forecasts known at each gate, and on how many days our model had to forecast power."""
    timeline, forecasts, power_mw, modelled = inputs.timeline, [], [], 0
    model = forecast_settings(inputs.config).power_model(paper=True)
    for day in days(inputs.first_day, inputs.last_day):
        known = inputs.record.as_of(timeline.calendar.gate(day))
        forecasts.append(known.frame(timeline.rows(day))[list(known.forecast_columns)])
        supplied = forecasts[-1].get("power_forecast_mw")
        usable = supplied is not None and supplied.notna().all()
        power_mw.append(supplied if usable else model.forecast(known, day).point)
        modelled += not usable
    ahead = pd.concat(forecasts).join(real[["day", "month", "slot", "midday", "evening"]])
    local = timeline.local_times(inputs.rows)
    return ahead.assign(power_mwh=_energy_mwh(inputs, np.concatenate(power_mw), local)), modelled


def _days(learnt: Experience, ahead: pd.DataFrame, low: pd.Series) -> list[Day]:
    ahead = ahead.assign(usual_price=learnt.usual(learnt.past["price_da"], ahead))
    usual = learnt.usual_generation(ahead["month"].iloc[0])
    columns = ("power_mwh", "usual_price", "midday", "evening")
    return [
        Day._make([*(rows[name].to_numpy() for name in columns), low[day], *usual])
        for day, rows in ahead.groupby("day")
    ]


def _fair_prices(inputs: Inputs, learnt: Experience, real: pd.DataFrame) -> dict[str, Floats]:
    """Eq. 6 for the option that each strategy buys, in each interval, from earlier prices."""
    price, past = learnt.past["price_da"], learnt.past
    evening = price.where(past["evening"]).groupby(past["day"]).transform("mean")
    life_rows = inputs.config.hedge.option_days * inputs.timeline.rows_per_day
    return {
        "european": learnt.usual(evening - price, real),
        "american": learnt.usual(payoffs(price, life_rows)["charge", "american"], real),
    }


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
