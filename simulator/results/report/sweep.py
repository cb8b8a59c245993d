"""The report of a sweep."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import plotly.graph_objects as go

from market.errors import InputError
from simulator.results.reliability import calls_caution, estimate_caution, unreliable
from simulator.results.report import look, phrases
from simulator.results.report.ledgers import BENCHMARK, NET
from simulator.results.report.page import BACKTEST_SETTINGS, Chart, Page, Part, Table, Text
from simulator.wording import counted, money, number

_TEXT = ("strategy", "error", "excluded_because")
_DELIBERATE = "market.deliberate_imbalance"
_MOST_ROWS = 300
_SAME = 0.005
_UNITS = {
    "per_kwh": "¤/kWh", "per_mwh": "¤/MWh", "per_kw": "¤/kW", "mwh": "MWh", "mw": "MW",
    "hours": "hours", "minutes": "minutes", "years": "years",
}  # fmt: skip
_UNIT = re.compile(rf"[._]({'|'.join(_UNITS)})$")


def page(folder: Path, summary: Mapping[str, Any]) -> Page:
    # Keys that move together have equal columns, so the first one stands for its axis.
    axes = {axis.split("+")[0].strip(): axis for axis in summary["varied"]}
    results = read_results(folder, as_text=list(axes))
    results = results[results["error"] == ""]
    best = top = _best(results, summary)
    # Where the sweep leaves the leader as it is, such as S0, it is about the other strategies.
    spans = results.groupby("strategy")[NET].transform(lambda nets: nets.max() - nets.min())
    moved = results[(spans >= _SAME) & (_objections(results, summary) == "")]
    if len(moved) and spans[top.name] < _SAME:
        best = _best(moved, summary)
    answer = _answer(results, best, axes, summary)
    if best is not top:
        answer = f"{top['strategy']} nets most, {_net(top, summary)}. {answer}"
    moves_subtitle = re.search("period|capacity_mw|data", " ".join(axes.values()))
    return Page(
        title="Sweep",
        subtitle="" if moves_subtitle else phrases.subtitle(summary),
        answer=answer,
        cautions=[
            *_cautions(results, summary),
            *phrases.fallback_caution(summary["most_fallbacks"]),
        ],
        parts=[
            _table(results, best, axes, summary),
            *_charts(results, best, axes, summary),
            *troubles(summary),
        ],
        assumptions=[
            "Net is revenue with any premium, contracts and charges, less wear. It leaves out what "
            "the site costs to build: the size command says if a battery pays.",
            *phrases.backtest_assumptions(summary),
        ],
        settings=(*BACKTEST_SETTINGS, "seed"),
    )


def read_results(folder: Path, as_text: Sequence[str] = ()) -> pd.DataFrame:
    path, texts = folder / "results.csv", [*_TEXT, *as_text]
    try:
        results = pd.read_csv(
            path, dtype=dict.fromkeys(texts, str), keep_default_na=False, na_values=""
        )
    except ValueError as error:
        raise InputError(f"{path} cannot be read ({error}). Run its command again.") from None
    if not {"strategy", "error", NET, *as_text} <= set(results):
        raise InputError(f"{path} is not as pvbess wrote it. Run its command again.")
    return results.assign(
        **{c: results[c].fillna("").map(_as_typed) for c in texts if c in results}
    )


def troubles(summary: Mapping[str, Any]) -> Iterator[Part]:
    if summary["failures"]:
        yield Text("Failed points", summary["failures"])
    rows = [
        (name, reason, number(count))
        for name, counts in summary["most_fallbacks"].items()
        for reason, count in counts.items()
    ]
    if rows:
        headings = ("Strategy", "What happened", "Most times at one point")
        yield Table("Fallbacks", headings, rows, text_columns=2)


def _as_typed(cell: str) -> str:
    """Undo the apostrophe that keeps a spreadsheet from reading a formula, and pandas' `.0`."""
    cell = cell[1:] if cell.startswith(("'=", "'+", "'-", "'@")) else cell
    return cell.removesuffix(".0") if cell.lstrip("-").removesuffix(".0").isdigit() else cell


def _objections(results: pd.DataFrame, summary: Mapping[str, Any]) -> pd.Series:
    allowed = [summary["config"]["market"]["deliberate_imbalance"]] * len(results)
    if _DELIBERATE in results:
        allowed = [str(value).lower() in ("true", "1") for value in results[_DELIBERATE]]
    return pd.Series(map(unreliable, results["strategy"], allowed), results.index)


def _best(results: pd.DataFrame, summary: Mapping[str, Any]) -> pd.Series:
    permitted = results[_objections(results, summary) == ""]
    return results.loc[(permitted if len(permitted) else results)[NET].idxmax()]


def _answer(
    results: pd.DataFrame, best: pd.Series, axes: Mapping[str, str], summary: Mapping[str, Any]
) -> str:
    currency, name = summary["currency"], best["strategy"]
    where = _where(best[list(axes)], axes, currency)
    nets = results.loc[results["strategy"] == name, NET]
    highest = _net(best, summary)
    if len(nets) > 1 and nets.max() - nets.min() < _SAME:
        return f"The swept values make no difference to {name}, which nets {highest} at each."
    if len(nets) == 1:
        return f"{name} nets {highest} with {where}."
    return f"{name} nets from {number(nets.min())} to {highest}, and most with {where}."


def _net(row: pd.Series, summary: Mapping[str, Any]) -> str:
    return money(row[NET], summary["currency"]) + " (an estimate)" * bool(_estimated(summary))


def _estimated(summary: Mapping[str, Any]) -> list[str]:
    """A sweep may switch such a market on at some points only, so it stores their names."""
    return list(summary.get("estimated_income", ()))


def _cautions(results: pd.DataFrame, summary: Mapping[str, Any]) -> Iterator[str]:
    if failed := len(summary["failures"]):
        yield f"{counted(failed, 'point')} failed, and the figures leave that out."
    yield from calls_caution(summary)
    yield from estimate_caution(_estimated(summary))
    objections = dict.fromkeys(zip(results["strategy"], _objections(results, summary), strict=True))
    if said := [f"{name} {reason}" for name, reason in objections if reason]:
        yield f"Not to be counted on: {'; '.join(said)}."


def _table(
    results: pd.DataFrame, best: pd.Series, axes: Mapping[str, str], summary: Mapping[str, Any]
) -> Table:
    currency, keys = summary["currency"], list(axes)
    nets = results.groupby([*keys, "strategy"])[NET].first()
    points = list(results[keys].drop_duplicates().itertuples(index=False, name=None))
    names = list(results["strategy"].unique())
    rows = [[*point, *(number(nets.get((*point, n))) for n in names)] for point in points]
    note = "Revenue with any premium, contracts and charges, less wear."
    unit = phrases.total_unit(summary)
    if len(rows) > _MOST_ROWS:
        note += f" These are the first {_MOST_ROWS} points; results.csv has all {len(rows):,}."
    settings = (
        f"{_axis_name(axis).capitalize()}\n{_unit(axis, currency)}" for axis in axes.values()
    )
    return Table(
        "Net at each point",
        [*settings, *(f"{name}\n{unit}" for name in names)],
        rows[:_MOST_ROWS],
        note,
        best=points.index(tuple(best[keys])),
        text_columns=len(keys),
    )


def _charts(
    results: pd.DataFrame, best: pd.Series, axes: Mapping[str, str], summary: Mapping[str, Any]
) -> Iterator[Chart]:
    """Two charts along each axis, with the other axes held at the best point."""
    currency, of_net = summary["currency"], phrases.total_unit(summary)
    is_benchmark, points = results["strategy"] == BENCHMARK, [results[key] for key in axes]
    gain = results[NET] - results[NET].where(is_benchmark).groupby(points).transform("max")
    results = results.assign(gain=gain.mask(is_benchmark))
    second = ("gain", "Gain on S0", of_net)
    if results["gain"].isna().all():
        second = ("imbalance_mwh", "Imbalance", "MWh")
    colours = look.strategy_colours(list(results["strategy"].unique()))
    for key, axis in axes.items():
        others = best[[other for other in axes if other != key]]
        line = results[(results[others.index] == others).all(axis=1)]
        note = f"With {_where(others, axes, currency)}." if len(others) else ""
        x_unit = "factor" if axis.endswith("_scale") else _unit(axis, currency)
        x_title = _axis_name(axis).capitalize() + f" ({x_unit})" * bool(x_unit)
        for column, title, unit in ((NET, "Net", of_net), second):
            figure = look.figure(x_title, f"{title} ({unit})", hovermode="x unified")
            _draw(figure, line.dropna(subset=column), key, column, colours)
            yield Chart(f"{title} by {_axis_name(axis)}", figure, note, half=True)


def _draw(
    figure: go.Figure, line: pd.DataFrame, key: str, column: str, colours: Mapping[str, str]
) -> None:
    """Lines over numbers, and bars over anything else."""
    numbers = pd.to_numeric(line[key], errors="coerce")
    if numeric := len(line) and numbers.notna().all():
        line = line.assign(**{key: numbers}).sort_values(key, kind="stable")
    for name, own in line.groupby("strategy", sort=False):
        values = {"x": list(own[key]), "y": list(own[column].round()), "name": name}
        if numeric:
            style = look.strategy_line(name, colours[name])
            figure.add_scatter(**values, mode="lines+markers", line=style)
        else:
            figure.add_bar(**values, marker=look.strategy_bar(name, colours[name]))
    figure.update_layout(showlegend=True, yaxis_hoverformat=",.0f", bargroupgap=0.08)
    if numeric:
        look.label_line_ends(figure)
    else:
        figure.update_xaxes(type="category")


def _where(values: Mapping[str, str], axes: Mapping[str, str], currency: str) -> str:
    return ", ".join(
        f"{_axis_name(axes[key])} at {value} {_unit(axes[key], currency)}".rstrip()
        for key, value in values.items()
    )


def _axis_name(axis: str) -> str:
    """Its keys in words, without their unit: "battery energy" for battery.energy_mwh."""
    keys = (_UNIT.sub("", key.strip()).removeprefix("market.") for key in axis.split("+"))
    return " and ".join(re.sub(r"[._]", " ", key) for key in keys)


def _unit(axis: str, currency: str) -> str:
    ending = _UNIT.search(axis)
    return _UNITS[ending[1]].replace("¤", currency) if ending else ""
