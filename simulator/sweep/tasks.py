"""What a worker does. All that it needs arrives as arguments, so it reads no file of the user's."""

import pickle
from typing import Any

import numpy as np
import pandas as pd

from simulator.config.root import Config
from simulator.data.inputs import Inputs, prepare
from simulator.engine.backtest import make_forecasts, missed_endings, simulate
from simulator.engine.digests import code_digest
from simulator.results.days import by_day
from simulator.sweep.legs import legs_of
from simulator.sweep.store import Outcome, Outcomes


def shared_forecasts(
    config: Config, table: pd.DataFrame, code: str | None, cores: int = 1
) -> bytes:
    """The table and its forecasts, as bytes: no point can change what the next one gets."""
    _check_code(code)
    return pickle.dumps(
        (table, make_forecasts(prepare(config, table), cores)), pickle.HIGHEST_PROTOCOL
    )


def backtest_variant(config: Config, shared: bytes, code: str | None) -> Outcomes:
    _check_code(code)
    table, forecasts = pickle.loads(shared)
    inputs = prepare(config, table)
    result = simulate(inputs, forecasts)
    notices = list(missed_endings(config, result.ledgers))
    return {
        name: _outcome(inputs, result.ledgers[name], figures, notices)
        for name, figures in result.figures["strategies"].items()
    }


def _check_code(code: str | None) -> None:
    if code not in (None, code_digest()):
        raise RuntimeError("the worker has another version of pvbess; install the same one on all")


def _outcome(
    inputs: Inputs, ledger: pd.DataFrame, figures: dict[str, Any], notices: list[str]
) -> Outcome:
    battery = inputs.config.site().battery
    income, moved_mwh = by_day(inputs, ledger, battery.initial_mwh)
    change_mwh = figures["stored_change_mwh"]
    saleable_mwh = np.sign(change_mwh) * battery.flow_mwh(abs(change_mwh))
    price_da = ledger["price_import" if inputs.config.retail else "price_da"].to_numpy()
    price = max(price_da.mean(), 0.0)
    if not battery.grid_charging:  # With it, what is discharged earns no support.
        tariff = inputs.config.tariff().settled(inputs.record.in_hindsight(), inputs.rows)
        price += tariff.support(price_da, 0 * price_da, inputs.timeline.step_h).on_export.mean()
    income.iloc[:, 0] += saleable_mwh * price / len(income)
    legs = legs_of(inputs, ledger)
    return Outcome(figures, income.to_dict("list"), legs, float(moved_mwh.sum()), notices)
