"""Shares on the reference cases: `python -m benchmarks.strategies PART [CASE ...]`.

cases        S5 with forecasts at their real times, checked by the reference data's audit
others       the same for S0 and S3
paper        every strategy, with the forecasts taken as known at the gate
early        S5 with the forecasts taken as known at the gate
terminal     S4 with a terminal value and without
ingredients  S5 with one part taken out at a time
"""

import os
import sys
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks.common import audited, case, real_times, share
from controller.plant.site import Command
from controller.strategies.s5 import bid_model, controller
from controller.strategy import Situation
from forecasting.imbalance import regression
from forecasting.scenarios import joint
from simulator.engine.backtest import Forecasts, Result, simulate
from simulator.engine.forecasts import forecast_settings

EVERY = ["S0", "S1", "S2", "S3", "S4", "S5", "oracle"]
_FOLLOWING = controller.MeterController.command


def show(name: str, label: str, result: Result) -> None:
    for strategy, figures in result.figures["strategies"].items():
        print(
            f"{name} | {label} | {strategy} | share {share(name, figures['net']):.3f} | "
            f"net {figures['net']:,.0f} | imbalance {figures['imbalance_mwh']:,.0f} MWh",
            flush=True,
        )


def cases(name: str) -> None:
    audited(name, "real times", real_times(name) | {"strategies": ["S5"]})


def others(name: str) -> None:
    audited(name, "real times", real_times(name) | {"strategies": ["S0", "S3"]})


def paper(name: str) -> None:
    result = audited(name, "as configured", {"strategies": EVERY})
    print(result.table().filter(like="_pct").round(2).to_string())


def early(name: str) -> None:
    show(name, "forecasts at the gate", simulate(case(name, {"strategies": "S5"})))


def terminal(name: str) -> None:
    for kind in ("none", "sdp"):
        show(name, kind, simulate(case(name, {"strategies": "S4", "controller.terminal": kind})))


def _set_point(following: controller.MeterController, situation: Situation) -> Command:
    """The flow that following the meter would give at the expected output, held whatever comes."""
    command, outlook = _FOLLOWING(following, situation), situation.outlook()
    step_h = situation.known.timeline.step_h
    expected_mwh = float(outlook.weights @ outlook.power_mw[:, 0]) * step_h
    flow = situation.site.respond(
        command, expected_mwh, situation.state.stored_mwh, step_h
    ).battery_mwh
    return Command(0.0, flow, flow, command.curtail_above_mwh)


def ingredients(name: str) -> None:
    # Neither the cache nor another process would notice the patches.
    os.environ.update(PVBESS_CACHE="off", PVBESS_CORES="1")
    times = real_times(name)
    shared = Forecasts(forecast_settings(case(name).config)).models()

    def without(
        label: str, change: AbstractContextManager[Any], settings: Mapping[str, Any]
    ) -> None:
        inputs = case(name, {"strategies": "S5", **times, **settings})
        own = Forecasts(forecast_settings(inputs.config))
        # The gate's forecasts are the same throughout.
        own.models()._records, own.models().trees = shared._records, shared.trees
        with change:
            show(name, f"without {label}", simulate(inputs, own))

    def no_pattern(values: object, slots: object, timeline: Any) -> Any:
        return np.zeros(timeline.rows_per_day)

    without("nothing", nullcontext(), {})
    without("the terminal value", nullcontext(), {"controller.terminal": "none"})
    without("curtailment", nullcontext(), {"plant.curtailment": False})
    without("curves, but for the limit at 0", patch.object(bid_model, "_KNOT_LEVELS", ()), {})
    without("shock days", patch.object(joint, "_SHOCKS", np.zeros((0, 3))), {})
    without("rainflow wear in bids", patch.object(bid_model, "_HINGES", 1), {})
    without(
        "following the meter", patch.object(controller.MeterController, "command", _set_point), {}
    )
    without(
        "the daily pattern of costs", patch.object(regression, "_daily_pattern", no_pattern), {}
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (cases, others, paper, early, terminal, ingredients)}
    if len(sys.argv) < 2 or sys.argv[1] not in parts:
        sys.exit(__doc__)
    for chosen in sys.argv[2:] or (
        "gb_devon",
        "fr_year",
        "dk1",
        "de_15min",
        "dk1_wind",
        "nl_battery",
    ):
        parts[sys.argv[1]](chosen)
