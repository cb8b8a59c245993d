"""The report of a sweep."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import plotly.graph_objects as go

from market.errors import InputError
from simulator.report import look, phrases
from simulator.report.books import BENCHMARK
from simulator.report.page import Chart, Page, Part, Table, Text
from simulator.sizing.advice import unreliable
from simulator.wording import counted, money, number

NET = "net_with_premium"
_TEXT = ("strategy", "error", "excluded_because")
_DELIBERATE = "market.deliberate_imbalance"
_MOST_ROWS = 300
_UNITS = {"_mwh": "MWh", "_mw": "MW", "_hours": "hours", "_years": "years", "_scale": "factor"}


def page(folder: Path, summary: Mapping[str, Any]) -> Page:
    # Keys that move together have equal columns, so the first one stands for its axis.
    axes = {axis.split("+")[0].strip(): axis for axis in summary["varied"]}
    results = read_results(folder, as_text=list(axes))
    results = results[results["error"] == ""]
    best = _best(results, summary)
    failed = len(summary["failures"])
    return Page(
        title="Sweep",
        subtitle=phrases.subtitle(summary),
        answer=_answer(results, best, axes, summary),
        cautions=[
            *[f"{counted(failed, 'point')} failed, and the figures leave that out."] * bool(failed),
            *_cautions(results, summary),
            *phrases.fallback_caution(summary["most_fallbacks"]),
        ],
        parts=list(_parts(results, best, axes, summary)),
        assumptions=[
            "Net is revenue and any premium, less the battery's wear. It does not charge for the "
            "battery or the plant: the size command compares batteries with their costs.",
            *phrases.backtest_assumptions(summary),
        ],
        settings=("period", "plant", "battery", "market", "forecast", "controller", "seed"),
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
    where = ", ".join(f"{_axis_name(axis)} = {best[key]}" for key, axis in axes.items())
    nets = results.loc[results["strategy"] == name, NET]
    highest = money(best[NET], currency)
    if len(nets) > 1 and nets.max() - nets.min() < 0.005:
        return f"The swept values make no difference to {name}, which nets {highest} at each."
    answer = f"{name} nets {highest} at {where}"
    if len(nets) > 1 and best[NET] > nets.min():
        answer += f", which is {money(best[NET] - nets.min(), currency)} above its lowest"
    return f"{answer}."


def _cautions(results: pd.DataFrame, summary: Mapping[str, Any]) -> Iterator[str]:
    objections = dict.fromkeys(zip(results["strategy"], _objections(results, summary), strict=True))
    if said := [f"{name} {reason}" for name, reason in objections if reason]:
        yield f"Not to be counted on: {'; '.join(said)}."


def _parts(
    results: pd.DataFrame, best: pd.Series, axes: Mapping[str, str], summary: Mapping[str, Any]
) -> Iterator[Part]:
    currency, keys = summary["currency"], list(axes)
    nets = results.groupby([*keys, "strategy"], sort=False)[NET].first()
    points = pd.MultiIndex.from_frame(results[keys].drop_duplicates())
    names = list(results["strategy"].unique())
    rows = [[*point, *(number(nets.get((*point, n))) for n in names)] for point in points]
    note = f"After wear, in {counted(phrases.period_days(summary), 'day')}."
    if any(key.startswith("period") for key in keys):
        note = "After wear."
    if len(rows) > _MOST_ROWS:
        note += f" These are the first {_MOST_ROWS} points; results.csv has all {len(rows):,}."
    yield Table(
        "Net at each point",
        [*map(_axis_name, axes.values()), *(f"{name}\n{currency}" for name in names)],
        rows[:_MOST_ROWS],
        note,
        best=list(points).index(tuple(best[keys])),
        text_columns=len(keys),
    )
    benchmark = results[NET].where(results["strategy"] == BENCHMARK)
    gain = results[NET] - benchmark.groupby([results[key] for key in keys]).transform("max")
    results = results.assign(gain=gain.where(results["strategy"] != BENCHMARK))
    second = ("gain", "Gain on S0", currency)
    if results["gain"].isna().all():
        second = ("imbalance_mwh", "Imbalance", "MWh")
    colours = look.strategy_colours(names)
    for key, axis in axes.items():
        others = {other: best[other] for other in keys if other != key}
        line = results[(results[list(others)] == pd.Series(others, dtype=object)).all(axis=1)]
        held = ", ".join(f"{_axis_name(axes[other])} = {value}" for other, value in others.items())
        for column, title, unit in ((NET, "Net", currency), second):
            figure = _along(line, key, column, colours)
            figure.update_layout(
                xaxis_title_text=_with_unit(axis, currency), yaxis_title_text=f"{title} ({unit})"
            )
            yield Chart(f"{title} by {_axis_name(axis)}", figure, held and f"At {held}.", half=True)
    yield from troubles(summary)


def _along(line: pd.DataFrame, key: str, column: str, colours: Mapping[str, str]) -> go.Figure:
    """Lines over numbers, and bars over anything else."""
    figure = look.figure("", "", hovermode="x unified", showlegend=True, yaxis_hoverformat=",.0f")
    numbers = pd.to_numeric(line[key], errors="coerce")
    numeric = numbers.notna().all()
    line = line.assign(x=numbers).sort_values("x") if numeric else line.assign(x=line[key])
    for name, colour in colours.items():
        own = line[line["strategy"] == name].dropna(subset=column)
        values = {"x": list(own["x"]), "y": own[column].round(2), "name": name}
        if len(own) and numeric:
            figure.add_scatter(
                **values, mode="lines+markers", line=look.strategy_line(name, colour)
            )
        elif len(own):
            figure.add_bar(**values, marker_color=colour)
    return figure.update_xaxes(type="linear" if numeric else "category")


def _axis_name(axis: str) -> str:
    return " and ".join(key.strip() for key in axis.split("+"))


def _with_unit(axis: str, currency: str) -> str:
    units = {"per_kwh": f"{currency}/kWh", "per_mwh": f"{currency}/MWh"} | _UNITS
    unit = next((unit for ending, unit in units.items() if axis.endswith(ending)), None)
    return f"{_axis_name(axis)} ({unit})" if unit else _axis_name(axis)
