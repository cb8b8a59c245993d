"""Keys for kept results. Every file, library and setting counts, unless it is excused here."""

import hashlib
import json
import platform
import re
import uuid
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, requires, version
from pathlib import Path
from typing import Any

from numpy.lib.introspect import opt_func_info

from simulator.config.root import Config
from simulator.data.inputs import Inputs
from simulator.engine.plug_ins import PACKAGES, ROOT, plug_in_spec

# By the reason why they cannot change what is kept. The layers' order proves it for the code.
CODE_EXCUSED = {
    "above the backtest": ("simulator/cli", "simulator/live", "simulator/studies"),
    "only shows results": ("simulator/results/report",),
}
BACKTEST_EXCUSED = {
    "counts by its content": ("data",),
    "for other commands": ("economics", "value", "scada", "hedge", "income_loss", "system"),
}
FORECAST_EXCUSED = BACKTEST_EXCUSED | {
    "what the plant can do": (
        "battery",
        "plant.export_limit_mw",
        "plant.import_limit_mw",
        "plant.curtailment",
        "plant.inverter_efficiency",
    ),
    "how it is paid": (
        "market.currency",
        "market.premium",
        "market.fee_per_mwh",
        "market.impact_per_mw",
        "market.imbalance_impact_per_mw",
        "contracts",
    ),
    "how it decides": (
        "market.deliberate_imbalance",
        "market.imbalance_margin_per_mwh",
        "market.volume_tick_mw",
        "market.price_tick",
        "controller.engine",
        "controller.objective",
        "controller.cvar_weight",
        "controller.cvar_level",
    ),
}


def forecast_key(inputs: Inputs) -> str:
    """Equal for two runs whose forecasts are the same, so that they can share one `Forecasts`."""
    return _digest([_settings(inputs.config, FORECAST_EXCUSED), inputs.sha256])


def backtest_key(config: Config, table_sha256: str) -> str:
    """Changes with the settings, the data, pvbess, its libraries and a plug-in's source."""
    plug_ins = [_plug_in_digest(name) for name in config.strategies if ":" in name]
    settings = _settings(config, BACKTEST_EXCUSED)
    return _digest([settings, table_sha256, code_digest(), _library_versions(), plug_ins])


@cache
def forecast_code_key(root: Path = ROOT) -> str:
    """Changes with all that a forecast's bytes depend on, but for its settings and its data."""
    # By the layers' order, the models can import nothing else of pvbess.
    files = [path for name in ("market", "forecasting") for path in (root / name).rglob("*.py")]
    code = _source_digest(root, [*files, root / "simulator/engine/forecasts.py"])
    # Vector instructions round differently, and machines may share a home folder.
    processor = platform.machine(), opt_func_info("^exp$")
    return _digest([code, _library_versions(), platform.python_version(), processor])


@cache
def code_digest(root: Path = ROOT) -> str:
    excused = [root / folder for folders in CODE_EXCUSED.values() for folder in folders]
    files = (path for package in PACKAGES for path in (root / package).rglob("*.py"))
    return _source_digest(root, (p for p in files if not any(map(p.is_relative_to, excused))))


def _settings(config: Config, excused: Mapping[str, Iterable[str]]) -> dict[str, Any]:
    keys = config.model_dump(mode="json")
    for dotted in (key for group in excused.values() for key in group):
        section, _, name = dotted.rpartition(".")
        if (holder := keys[section] if section else keys) is not None:
            del holder[name]
    return keys


@cache
def _library_versions() -> dict[str, str]:
    versions = {}
    try:
        needed = requires("pvbess") or []
    except PackageNotFoundError:  # It runs from a clone that was never installed.
        needed = ["numba", "numpy", "pandas", "pvlib", "scikit-learn", "scipy", "statsmodels"]
    for line in needed:
        if "extra ==" not in line:
            name = re.split(r"[^\w.-]", line)[0]
            with suppress(PackageNotFoundError):
                versions[name] = version(name)
    return versions


def _plug_in_digest(name: str) -> str:
    """The plug-in's whole package, or a lone module with the modules beside it."""
    spec = plug_in_spec(name)
    if spec is None or not (spec.submodule_search_locations or spec.origin):
        # Its source cannot be seen, as in a notebook, so no earlier result can be trusted.
        return uuid.uuid4().hex
    if folders := [Path(folder) for folder in spec.submodule_search_locations or ()]:
        return _digest([_source_digest(folder, folder.rglob("*.py")) for folder in folders])
    folder = Path(str(spec.origin)).parent
    return _source_digest(folder, folder.glob("*.py"))


def _source_digest(root: Path, paths: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for name in sorted(path.relative_to(root).as_posix() for path in paths):
        digest.update(name.encode() + (root / name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def _digest(parts: list[Any]) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:32]
