"""What the benchmarks of the backtest share: the reference cases and their score."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from simulator.config.loading import load_config
from simulator.data.inputs import Inputs, prepare
from simulator.engine.backtest import Result, simulate

SHARED = Path(__file__).resolve().parents[2] / "shared"
CASES, DATA = SHARED / "cases", SHARED / "data" / "benchmarks"
_GRID_FORECASTS = ("power_forecast_mw", "solar_forecast_mw", "wind_forecast_mw")


def case(name: str, overrides: Mapping[str, Any] | None = None) -> Inputs:
    return prepare(load_config(CASES / f"{name}.yaml", overrides))


def real_times(name: str) -> dict[str, Any]:
    """The setting by which grid operators' forecasts come out at 18:00, as they really do."""
    inputs = case(name)
    late = {column: "18:00" for column in _GRID_FORECASTS if column in inputs.table}
    # These plants' forecasts are their own, issued before the gate.
    return {"market.published": late} if late and name not in ("dk1_wind", "gb_heftcom") else {}


def audited(name: str, label: str, overrides: Mapping[str, Any]) -> Result:
    """Run a case, and print what the reference data's independent audit makes of its files."""
    result = simulate(case(name, overrides))
    with tempfile.TemporaryDirectory() as out:
        result.write(out)
        settings = [f"--set={key}={json.dumps(value)}" for key, value in overrides.items()]
        audit = [sys.executable, SHARED / "tools" / "audit.py", CASES / f"{name}.yaml", out]
        print(f"{name} | {label} | {result.figures['seconds']['total']:.0f} s", flush=True)
        subprocess.run([*map(str, audit), *settings], check=True)
    for strategy, figures in result.figures["strategies"].items():
        if figures["fallbacks"]:
            print(f"{strategy}: fallbacks {figures['fallback_counts']}", flush=True)
    return result


def yardstick(name: str) -> dict[str, float]:
    return dict(json.loads((CASES / "yardsticks.json").read_text())[name])


def share(name: str, net: float) -> float:
    """How far `net` is from the baseline with no battery (0) towards perfect foresight (1)."""
    marks = yardstick(name)
    return (net - marks["baseline"]) / (marks["oracle"] - marks["baseline"])
