"""From a user's files to the text of a config that has been tried on them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd

from market.errors import InputError
from market.generators import solar_columns
from market.reading.options import Options
from market.reading.reader import DataFile, matching_files
from market.reading.text import listed
from market.reading.zones import zone_stated
from market.table import IMBALANCE_PRICES, LOAD, MEASURED, METERED, PRICES
from simulator.config.loading import load_config
from simulator.config.sources import Sources, anchored
from simulator.config.yaml_file import parse_yaml
from simulator.data.drafting.choices import data_lines, override, proposed
from simulator.data.drafting.currency import likely_currency
from simulator.data.drafting.further_markets import ROLES, market_lines, needs_grid_charging
from simulator.data.drafting.plant import guessed_plant
from simulator.data.drafting.proposal import FoundColumn, candidates, output_roles, titled_position
from simulator.data.drafting.site import load_columns
from simulator.data.drafting.starter import starter_config
from simulator.data.generators import with_total
from simulator.data.inputs import prepare
from simulator.data.sites import with_metered_load
from simulator.data.sources import load_table

# The markets that keep standard time all year.
_FIXED_CLOCKS = {"UTC+10": "Australia/Brisbane", "UTC-5": "Etc/GMT+5"}
# A plant that draws less than this part of its output has no load but its own use.
_OWN_USE = 0.05
_NOT_DATA = (".yaml", ".yml", ".md", ".py", ".pdf", ".png", ".jpg", ".docx", ".toml", ".ipynb")


@dataclass(frozen=True)
class Draft:
    """`origins` says where each column comes from, and `lacking` which ones a backtest misses."""

    text: str
    origins: dict[str, str]
    notes: list[str]
    lacking: list[str]


def draft_config(
    paths: Sequence[Path],
    folder: Path,
    *,
    timezone: str | None,
    capacity_mw: float | None,
    position: tuple[float, float] | None,
    where: Mapping[str, str],
    overrides: Mapping[str, Any],
    with_load: bool = True,
) -> Draft:
    """A config to be saved in `folder`. `overrides` are the user's keys under `data`."""
    notes: list[str] = []
    given = _given_keys(overrides)
    found = _look_into(paths, given, notes)
    zone = timezone or _market_zone(found, notes)
    load_config({"market": {"timezone": zone}})
    outputs = [] if capacity_mw == 0 else output_roles(found, given)
    roles = [*outputs, *PRICES]
    loads = load_columns(found, zone, given) if with_load else {}
    top, choices = proposed(roles, found, folder, zone, where, loads)
    if "timezone" in top:
        notes.append(f"data: `timezone: {zone}` is a guess; the file names no zone.")
    top |= given.pop("", {})
    override(choices, given)
    if not (choices or top):
        raise InputError(
            "No column looks like a plant's output, a load or a price. List a file's columns with "
            "`pvbess convert FILE`, then name one, as in "
            "--set data.power_mw.file=FILE --set data.power_mw.column=NAME"
        )
    origins = {"data": top["file"]} if "file" in top else {}
    origins |= {name: choice.origin() for name, choice in choices.items()}
    stated = (c.currency for name, c in choices.items() if name in PRICES and "rate" not in c.keys)
    currency, doubt = likely_currency(
        next(filter(None, stated), None) or _currency_in(top, found, folder), zone
    )
    notes += [f"market.currency: {currency} is a guess; {doubt}."] * bool(doubt)
    sources = _sources(top | {name: choice.keys for name, choice in choices.items()}, folder)

    def read(solar: Sequence[str]) -> tuple[pd.DataFrame, list[str]]:
        try:
            return load_table(sources, zone, currency, replace(ROLES, solar=solar))
        except InputError as error:
            raise InputError(_as_options(str(error))) from None

    table, read_notes = read(solar=())
    taken = table.filter([LOAD, METERED[0]]).mean().max()
    if choices.keys() & loads and taken < _OWN_USE * table.filter(["power_mw"]).mean().max():
        keys: dict[str, Any] = {
            "timezone": timezone,
            "capacity_mw": capacity_mw,
            "position": position,
        }
        return draft_config(
            paths, folder, **keys, where=where, overrides=overrides, with_load=False
        )
    plant = guessed_plant(table, outputs, str(origins.get("power_mw") or origins.get("data")))
    if set(solar := solar_columns(plant.generators)) & choices.keys():
        table, read_notes = read(solar)
    # An assumed spread stands in for imbalance prices.
    lacking = [name for name in roles if name not in table and name not in IMBALANCE_PRICES]
    whole = with_metered_load(with_total(table, plant.generators)[0])[0]
    if LOAD in whole:
        lacking, capacity_mw = [], capacity_mw if "power_mw" in whole else 0
        notes.append("retail: its prices are examples. Put in those of your price sheet.")
    text = starter_config(
        "Written by pvbess init. Lines marked CHECK are guesses.",
        data_lines(top, choices, lacking, found, folder),
        whole,
        market={"timezone": zone, "currency": currency},
        guesses={"currency": doubt},
        plant=plant,
        capacity_mw=capacity_mw,
        position=position or titled_position(found),
        more_market=market_lines(table, zone),
        grid_charging=needs_grid_charging(table),
    )
    config = load_config(parse_yaml(text, "the new config"))
    tried = prepare(config, table, needs=[name for name in (*MEASURED, LOAD) if name in whole])
    notes += [
        f"{name}: {warning}" for name, choice in choices.items() for warning in choice.warnings()
    ]
    notes += [f"plant.kind is set to {plant.generators[0].kind}: {plant.warning}."] * bool(
        plant.warning
    )
    notes += _unused(found, sources)
    return Draft(text, origins, [*notes, *read_notes, *tried.warnings], lacking)


def _currency_in(top: Mapping[str, Any], found: Sequence[FoundColumn], folder: Path) -> str | None:
    """That of the prices in a table of our own layout."""
    own = (c for c in found if c.path.resolve() == (folder / str(top.get("file"))).resolve())
    return next((c.unit.currency for c in own if c.unit and c.unit.kind == "price"), None)


def _unused(found: Sequence[FoundColumn], sources: Sources) -> list[str]:
    named = (keys.file or () for keys in (sources, *sources.columns.values()))
    used = {path for files in named for path in matching_files(files)}
    names = sorted({c.path.name for c in found if c.path.resolve() not in used})
    cure = "To use a column, add a source for it under `data` (see docs/data.md)."
    return [f"Nothing is taken from {listed(names)}. {cure}"] if names else []


def _sources(data: dict[str, Any], folder: Path) -> Sources:
    load_config({"data": data})  # For its messages; it would anchor the paths elsewhere.
    sources = anchored(Sources.model_validate(data), folder.resolve())
    assert isinstance(sources, Sources)
    return sources


def _given_keys(overrides: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """By column; the keys of `data` itself are under the empty name."""
    given: dict[str, dict[str, Any]] = {}
    for dotted, value in overrides.items():
        match dotted.split("."):
            case ["data", name] if isinstance(value, dict) and name != "where":
                given.setdefault(name, {}).update(value)
            case ["data", key]:
                given.setdefault("", {})[key] = value
            case ["data", name, key]:
                given.setdefault(name, {})[key] = value
            case _:
                raise InputError(
                    f"--set {dotted}: init takes only keys such as data.power_mw.unit. "
                    "Edit the others in the config that it writes."
                )
    return given


def _as_options(message: str) -> str:
    """The cures in a message as options of `init`, since there is no config to edit yet."""
    message = re.sub(r'`where: \{"(.*?)": "(.*?)"\}` under [\w.]*\w', r"--where '\1=\2'", message)
    return re.sub(r"`(\w+): ([^`]*)` under ([\w.]*\w)", r"--set \3.\1=\2", message)


def _look_into(
    paths: Sequence[Path], given: Mapping[str, Mapping[str, Any]], notes: list[str]
) -> list[FoundColumn]:
    """A file that was named must be readable; one that merely lies in a folder need not be."""
    found: list[FoundColumn] = []
    for path in paths:
        for file in filter(_may_be_data, sorted(path.iterdir())) if path.is_dir() else [path]:
            try:
                found += candidates(file, DataFile(file).sheets(Options()))
            except InputError as error:
                if file == path:
                    raise
                notes.append(f"Passed over {error}")
    if not (found or given):
        raise InputError(
            f"There is no data in {listed([str(path.resolve()) for path in paths])}. "
            "Name your files, or get open data with `pvbess fetch`."
        )
    return found


def _may_be_data(path: Path) -> bool:
    return path.is_file() and path.name[0] not in ".~" and path.suffix.lower() not in _NOT_DATA


def _market_zone(found: Sequence[FoundColumn], notes: list[str]) -> str:
    for candidate in found:
        stated = zone_stated(candidate.sheet.time_columns.heading)
        zone = candidate.sheet.table.publisher.timezone
        zone = zone or (stated and isinstance(stated.zone, ZoneInfo) and stated.zone.key) or None
        zone = _FIXED_CLOCKS.get(zone or "", zone)
        if zone and zone != "UTC":
            notes.append(
                f"market.timezone is set to {zone}, as in {candidate.path.name}; --timezone "
                "names another."
            )
            return zone
    raise InputError(
        "The files do not say which zone the market is in. Give --timezone Europe/Berlin or "
        "the like."
    )
