"""A source for each of our columns, and the `data` section that says so."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from market.errors import InputError
from market.reading.options import Options
from market.reading.quantities import looks_like_counter
from market.reading.repeats import SeveralSeriesError
from market.reading.sheet import Sheet
from market.reading.text import listed, name_key, quoted
from market.reading.timing import NoZoneError
from simulator.data.drafting.forecasts import forecast_sources, is_issued
from simulator.data.drafting.further_markets import further_sources, is_of_further_market
from simulator.data.drafting.proposal import (
    LOGGERS,
    OUR_NAME,
    FoundColumn,
    is_power_forecast,
    is_typical,
    ranked,
)
from simulator.data.drafting.site import Ranked
from simulator.data.drafting.starter import comment, entry

_NO_ZONE = "CHECK: the file names no zone"


@dataclass
class Choice:
    """A source's keys, and the comments that go with them."""

    keys: dict[str, Any] = field(default_factory=dict)
    remarks: dict[str, str] = field(default_factory=dict)
    warning: str = ""
    currency: str | None = None

    def as_typical_year(self) -> None:
        """Simulations stamp the start of each hour, in the site's standard time."""
        self.keys["typical_year"] = True
        self.remarks["typical_year"] = "laid on the prices' dates, in standard time"
        self.keys.pop("label", None)
        self.remarks.pop("label", None)

    def origin(self) -> str:
        files, column = self.keys.get("file", ""), self.keys.get("column")
        shown = f"{files[0]} and {len(files) - 1} more" if isinstance(files, list) else files
        return str(shown) if column is None else f"{shown}: {quoted(str(column))}"

    def warnings(self) -> list[str]:
        guessed = [
            f"`{key}: {self.keys[key]}` is a guess; {remark.removeprefix('CHECK: ')}."
            for key, remark in self.remarks.items()
            if remark.startswith("CHECK")
        ]
        return [self.warning, *guessed] if self.warning else guessed


def proposed(
    roles: Sequence[str],
    found: Sequence[FoundColumn],
    folder: Path,
    zone: str,
    where: Mapping[str, str],
    loads: Ranked,
) -> tuple[dict[str, Any], dict[str, Choice]]:
    """The keys of `data` itself, and a source for each column that they leave open."""
    issued = list(filter(is_issued, found))
    plain = [c for c in found if not (is_of_further_market(c) or c in issued)]
    plain = [c for c in plain if all(c is not own for pairs in loads.values() for _, own in pairs)]
    likely = {role: pairs for role in roles if (pairs := ranked(role, plain, zone))} | loads
    top: dict[str, Any] = {}
    prices = likely.get("price_da")
    if whole := _layout_file(likely):
        top["file"] = _relative(whole, folder)
        held = {role: pairs[0][1] for role, pairs in likely.items() if pairs[0][0] == OUR_NAME}
        if _needs_zone(next(iter(held.values()))):
            top["timezone"] = zone
        likely = {role: pairs for role, pairs in likely.items() if role not in held}
    choices = {
        role: _choose(pairs, folder, zone, where, adds_up=role.startswith("power"))
        for role, pairs in likely.items()
    }
    for name, columns in forecast_sources([c for c in issued if c.path != whole]).items():
        choice = choices[name] = _choose([(1, c) for c in columns], folder, zone, where)
        choice.warning = f"{quoted(columns[0].column.name)} is taken to be this forecast."
    if "power_mw" in likely and prices and is_typical(likely["power_mw"][0][1], prices[0][1], zone):
        choices["power_mw"].as_typical_year()
    for name, proposal in further_sources(found, zone).items():
        pairs = [(1, candidate) for candidate in proposal.columns]
        choices[name] = _choose(pairs, folder, zone, {**where, **proposal.where})
    return top, choices


def override(choices: dict[str, Choice], given: Mapping[str, dict[str, Any]]) -> None:
    for name, keys in given.items():
        if name not in choices or "file" in keys:
            choices[name] = Choice()
        choice = choices[name]
        choice.keys |= keys
        if "column" in keys:
            choice.keys = {k: v for k, v in choice.keys.items() if k != "counter" or k in keys}
            choice.warning, choice.currency = "", None
        choice.remarks = {k: v for k, v in choice.remarks.items() if k not in keys}


def _layout_file(likely: Mapping[str, list[tuple[int, FoundColumn]]]) -> Path | None:
    """The file with columns under our own names, if there is just one. It is read whole."""
    paths = {c.path for pairs in likely.values() for merit, c in pairs if merit == OUR_NAME}
    return paths.pop() if len(paths) == 1 else None


def _needs_zone(candidate: FoundColumn) -> bool:
    try:
        candidate.sheet.read(candidate.column)
    except InputError as error:
        return isinstance(error, NoZoneError)
    return False


def _relative(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # On another drive.
        return path.resolve().as_posix()


def _choose(
    pairs: list[tuple[int, FoundColumn]],
    folder: Path,
    zone: str,
    where: Mapping[str, str],
    adds_up: bool = False,
) -> Choice:
    merit, best = pairs[0]
    table, column = best.sheet.table, best.column
    # Files with the same columns are taken for one export in several parts.
    headers = {c: [name_key(other.name) for other in c.sheet.table.columns] for _, c in pairs}
    same = [c for c in headers if headers[c] == headers[best] and c.column.index == column.index]
    files = list(dict.fromkeys(_relative(c.path, folder) for c in same))
    choice = Choice({"file": files if len(files) > 1 else files[0]})
    if best.sheet.name and len({c.sheet for _, c in pairs if c.path == best.path}) > 1:
        choice.keys["sheet"] = "*" if len(same) > len(files) else best.sheet.name
    choice.keys["column"] = column.name if len(table.named(column.name)) == 1 else column.index + 1
    if filters := {name: pattern for name, pattern in where.items() if table.named(name)}:
        choice.keys["where"] = filters
    if best.unit:
        choice.remarks["column"] = f"in {best.unit.text}"
    if _needs_zone(best):
        choice.keys["timezone"], choice.remarks["timezone"] = zone, _NO_ZONE
    options = Options(choice.keys.get("timezone"), where=filters, forecast=is_issued(best))
    with suppress(InputError):  # It comes up again, with its cure, when the config is tried.
        try:
            series = Sheet(table, options).read(column)
        except SeveralSeriesError as error:
            if not adds_up or table.publisher.name not in LOGGERS:
                raise
            series = Sheet(table, replace(options, sum=error.told_apart_by)).read(column)
            choice.keys["sum"] = error.told_apart_by
            choice.remarks["sum"] = "CHECK: its rows are taken to be parts of one plant"
        choice.currency = series.currency
        if best.unit and best.unit.kind == "energy" and looks_like_counter(series.values):
            choice.keys["counter"], choice.remarks["counter"] = True, "a running total"
        elif "assumed" in series.facts["stamps mark"] and merit < OUR_NAME:
            choice.keys["label"] = "start"
            choice.remarks["label"] = "CHECK: write end if a stamp closes its interval"
    if rivals := [c.column.name for m, c in pairs if m >= merit - 1 and c not in same]:
        choice.warning = f"{quoted(column.name)} is a guess. It could also be {listed(rivals, 6)}."
    return choice


def data_lines(
    top: Mapping[str, Any],
    choices: Mapping[str, Choice],
    lacking: list[str],
    found: Sequence[FoundColumn],
    folder: Path,
) -> list[str]:
    if list(top) == ["file"] and not choices:
        return [entry("data", top["file"], indent=0)]
    lines = ["# docs/data.md lists what else a source can say.", "data:"]
    lines += [entry(k, v, _NO_ZONE if k == "timezone" else "") for k, v in top.items()]
    for name, choice in choices.items():
        lines += comment(f"CHECK: {choice.warning}", 2) if choice.warning else []
        lines.append(f"  {name}:")
        lines += [entry(k, v, choice.remarks.get(k, ""), 4) for k, v in choice.keys.items()]
    for name in lacking:
        lines += comment(f"CHECK: no file seems to hold {name}, which `pvbess run` needs.", 2)
        lines.append(f"  # {name}: {{file: FILE, column: NAME}}")
    others = (c for c in found if _relative(c.path, folder) != top.get("file"))
    if forecasts := [c.column.name for c in others if is_power_forecast(c) and not is_issued(c)]:
        lines += comment(
            f"Not used: {listed(forecasts, 4)}. Add a forecast only if it is out before the gate, "
            "under a name such as power_forecast_mw or load_forecast_mw.",
            2,
        )
    return lines
