"""The commands that run on a config, as functions. Each loads its own code when it is called."""

import re
import warnings
from collections.abc import Iterable, Mapping
from datetime import date, datetime
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Literal

import pandas as pd

from market.errors import InputError
from simulator.config.loading import ConfigLike, load_config
from simulator.results.result import Result


def forecast(
    config: ConfigLike,
    table: pd.DataFrame | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
) -> Result:
    """Issue and score the forecasts of every market's gates, on `table` or the config's data."""
    from simulator.studies.forecast_skill import issue_forecasts

    return issue_forecasts(load_config(config, overrides), table)


def value(
    config: ConfigLike,
    table: pd.DataFrame | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
) -> Result:
    """Value the battery over years, with processes fitted to `table` or the config's data."""
    from simulator.studies.valuation import study as valuation

    return valuation.value(load_config(config, overrides), table)


def study(
    name: Literal["hedge", "income-loss", "system"],
    config: ConfigLike,
    table: pd.DataFrame | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
) -> Result:
    """One of the further studies, on `table` or the config's data."""
    match name:
        case "hedge":
            from simulator.studies.hedge.study import hedge_study as answer
        case "income-loss":
            from simulator.studies.income_loss.study import income_loss_study as answer
        case "system":
            from simulator.studies.system.study import system_study as answer
        case _:
            raise InputError(f"There is no study {name!r:.40}. Give hedge, income-loss or system.")
    return answer(load_config(config, overrides), table)


def bid(
    config: ConfigLike,
    day: date | str | None = None,
    *,
    soc: float | None = None,
    position: pd.DataFrame | str | PathLike[str] | Iterable[float] | None = None,
    state: str | PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    market: str | None = None,
) -> pd.DataFrame:
    """The bid file for delivery on `day`, by default tomorrow, from the config's data so far.

    `market` names an intraday or reserve market. `soc` is the state of charge at the gate.
    `position` is the bids for the gate's day, as a table or a file, or the MW sold in each product,
    or a folder of earlier bid files. They override `state`, the live controller's folder.
    """
    from simulator.live.bids import bids_for, usual_day
    from simulator.live.exchange.bid_file import write_bids

    settled = load_config(config, overrides)
    delivery = usual_day(settled, market) if day is None else _date(day)
    folder = None if state is None else Path(state)
    with TemporaryDirectory() as scratch:
        if isinstance(position, pd.DataFrame):
            held, position = position, Path(scratch) / "position"
            write_bids(position, held)
        try:
            made = bids_for(
                settled, delivery, market=market, state=folder, soc=soc, position=_sold(position)
            )
        except InputError as error:
            raise InputError(_without_flags(str(error).replace(f"{scratch}/", ""))) from None
    for warning in made.warnings:
        warnings.warn(_without_flags(warning), stacklevel=2)
    made.table.attrs = {"strategy": made.strategy, "basis": _without_flags(made.basis)}
    return made.table


def _date(day: date | str) -> date:
    try:
        return day.date() if isinstance(day, datetime) else date.fromisoformat(str(day))
    except ValueError:
        raise InputError(f"day = {day!r:.40} is not a date. Give one as 2025-06-01.") from None


def _sold(position: str | PathLike[str] | Iterable[float] | None) -> Path | list[float] | None:
    if position is None:
        return None
    if isinstance(position, str | PathLike):
        return Path(position)
    try:
        return [float(volume_mw) for volume_mw in position]
    except (TypeError, ValueError):
        raise InputError(
            "position should be the bids of the day before, or a number of MW for each product."
        ) from None


def _without_flags(message: str) -> str:
    """The command's flags are arguments here."""
    return re.sub(r"(?<!\S)--(soc|position|state|day|market)\b", r"`\1`", message)
