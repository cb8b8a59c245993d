"""`sweep`: a backtest at every combination of some config values."""

import itertools
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from market.errors import InputError
from simulator.config.loading import ConfigLike, load_config
from simulator.config.yaml_file import parse_yaml
from simulator.results.folder import check_destination
from simulator.results.reliability import opening_caution
from simulator.results.result import Result
from simulator.sweep.runner import Execution, Runner, Settings, Variant, require_any, results_table
from simulator.sweep.store import POINTS

MOST_POINTS = 10_000
_SCALES = ("market.price_scale", "market.spread_scale")


def sweep(
    config: ConfigLike,
    vary: Mapping[str, Sequence[Any]],
    out: str | PathLike[str],
    *,
    overrides: Settings | None = None,
    execution: Execution | None = None,
) -> Result:
    """Backtest every combination of the values in `vary`, and write the results to `out`.

    Keys are dotted. Several joined by `+` take each value together. Points that `out` already
    holds are not computed again.
    """
    out, common = Path(out), dict(overrides or {})
    variants, execution = _variants(vary), execution or Execution()
    check_destination(out)
    with Runner(config, out / POINTS, execution) as runner:
        points = runner.run(variants, common)
        require_any(points)
        # The folder keeps the table before any swept scaling, so that its config repeats the sweep.
        first = next(point for point in points if point.outcomes)
        unscaled = {key: 1.0 for key in _SCALES if key in first.settings}
        try:
            base = runner.inputs(load_config(config, common | unscaled))
            battery = load_config(config, common).battery
        except InputError:
            base = runner.inputs(load_config(config, {**common, **first.settings, **unscaled}))
            battery = base.config.battery
    rows = [row for point in points for row in point.rows()]
    for row in rows:
        row.update({key: _cell(row[key]) for key in first.settings})
    figures: dict[str, Any] = {
        "varied": {axis: [*map(_cell, values)] for axis, values in vary.items()}
    }
    source = replace(base, config=base.config.model_copy(update={"battery": battery}))
    figures |= runner.record()
    for caution in _opening_caution(points):
        figures["warnings"].append(caution)
        execution.warn(caution)
    result = Result("sweep", source, figures, {"results": results_table(rows)})
    result.write(out)
    return result


def _opening_caution(points: Sequence[Variant]) -> list[str]:
    """Once, for the point that sold most. A sizing needs none, as it deducts that energy."""
    ends = sorted(
        (outcome.figures["stored_change_mwh"], point.config.battery.energy_mwh)
        for point in points
        for outcome in point.outcomes.values()
        if point.config
    )
    return [caution for end in ends for caution in opening_caution(*end)][:1]


def parse_vary(options: Sequence[str]) -> dict[str, list[Any]]:
    """What `--vary KEY=A,B` options stand for. The values are read as a YAML list."""
    vary: dict[str, list[Any]] = {}
    for option in options:
        key, equals, text = (part.strip() for part in option.partition("="))
        if not (key and equals and text):
            raise InputError(f"--vary {option}: write KEY=A,B, as in --vary battery.power_mw=2,5")
        if key in vary:
            raise InputError(f"--vary {key} is given twice. List all its values in one.")
        vary[key] = parse_yaml(f"[{text}]", f"--vary {key}")
    return vary


def keys_of(axis: str) -> list[str]:
    return [key.strip() for key in axis.split("+")]


def _variants(vary: Mapping[str, Sequence[Any]]) -> list[Settings]:
    keys = [key for axis in vary for key in keys_of(axis)]
    if not keys or not all(isinstance(v, list | tuple | range) and v for v in vary.values()):
        raise InputError("Give --vary a key and a list of values, as in battery.power_mw=2,5.")
    if len(set(keys)) < len(keys):
        raise InputError("--vary names a key twice. Name each once.")
    if (count := math.prod(map(len, vary.values()))) > MOST_POINTS:
        raise InputError(f"The sweep has {count:,} points. Split it into parts of {MOST_POINTS:,}.")
    distinct = [{_cell(value): value for value in values}.values() for values in vary.values()]
    return [
        {key: value for axis, value in zip(vary, values, strict=True) for key in keys_of(axis)}
        for values in itertools.product(*distinct)
    ]


def _cell(value: Any) -> str | float:
    """A setting as results.csv has it: a number as it is, and anything else as text."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return value
    if isinstance(value, bool | list | tuple | dict | None):
        return json.dumps(value, default=str, ensure_ascii=False)
    return str(value)
