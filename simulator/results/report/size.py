"""The report of a sizing."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simulator.finance.discounting import present_values
from simulator.finance.intervals import CONFIDENCE
from simulator.results.cash import income
from simulator.results.reliability import calls_caution
from simulator.results.report import cash_flows, lender, look, phrases
from simulator.results.report.page import BACKTEST_SETTINGS, Chart, Headline, Page, Part, Table
from simulator.results.report.sweep import read_results, troubles
from simulator.wording import battery_size, money, number, percent, rough

_SIZE = {"battery.energy_mwh": "energy_mwh", "battery.power_mw": "power_mw"}
_TOP_ROWS = 6
_MOST_LABELLED_COLUMNS = 14
_INTERVAL = f"{percent(CONFIDENCE, 0)} interval"


def page(folder: Path, summary: Mapping[str, Any]) -> Page:
    sizes = read_results(folder).rename(columns=_SIZE)
    sizes = sizes[(sizes["error"] == "") & (sizes["energy_mwh"] > 0)]
    return Page(
        title="Battery sizing",
        subtitle=phrases.subtitle(summary),
        answer=summary["answer"],
        headlines=list(_headlines(summary)),
        cautions=[
            *_calls(folder, summary),
            *summary["cautions"],
            *phrases.fallback_caution(summary["most_fallbacks"]),
        ],
        parts=list(_parts(folder, sizes, summary)),
        assumptions=list(_assumptions(summary)),
        settings=("economics", *BACKTEST_SETTINGS),
    )


def _calls(folder: Path, summary: Mapping[str, Any]) -> Iterator[str]:
    if summary["config"]["market"].get("reserve") and (folder / "cash_flows.csv").exists():
        first = income(pd.read_csv(folder / "cash_flows.csv", index_col="year")).loc[1]
        yield from calls_caution(summary, first.to_dict(), {"the first year's gain": first.sum()})


def _span(row: Mapping[str, Any], key: str, written: Callable[[Any], str]) -> str:
    if pd.isna(row["npv_low"]):
        return ""
    low, high = written(row[f"{key}_low"]), written(row[f"{key}_high"])
    return "" if low == high and low.isalpha() else f"{low.removesuffix(' %')} to {high}"


def _headlines(summary: Mapping[str, Any]) -> Iterator[Headline]:
    best, currency = summary["best"], summary["currency"]
    if best["excluded_because"] or (best["npv"] > 0 and not summary["recommendation"]):
        return
    npv = "Estimated NPV" if summary.get("estimated_income") else "NPV"
    for label, key, written, unit in (
        (f"{npv} of {battery_size(best['energy_mwh'], best['power_mw'])}", "npv", rough, currency),
        ("Internal rate of return", "irr", cash_flows.rate_of_return, ""),
        (
            "Payback, undiscounted",
            "payback_years",
            cash_flows.years_to_pay,
            "years" * (best["payback_years"] is not None),
        ),
        ("Break-even cost", "break_even_cost_per_kwh", number, f"{currency}/kWh"),
    ):
        span = _span(best, key, written)
        yield Headline(label, f"{written(best[key])} {unit}", span and f"{_INTERVAL}: {span}")
    yield from cash_flows.headlines(best, currency)


def _parts(folder: Path, sizes: pd.DataFrame, summary: Mapping[str, Any]) -> Iterator[Part]:
    best = summary["best"]
    colours = look.strategy_colours(list(sizes["strategy"].unique()))
    nearness = 0 if best["npv"] > 0 else sizes["break_even_cost_per_kwh"].clip(lower=0)
    sizes = sizes.assign(
        chosen=sizes["strategy"] == best["strategy"],
        allowed=sizes["excluded_because"] == "",
        nearness=nearness,
        first=np.isclose(sizes[list(_SIZE.values())], [best[key] for key in _SIZE.values()]).all(1),
    )
    order = ["allowed", "chosen", "first", "nearness", "npv"]
    sizes = sizes.sort_values(order, ascending=False, kind="stable")
    few = len(sizes) <= _TOP_ROWS + 2
    title = "The best sizes" if best["npv"] > 0 else "The sizes that come nearest to paying"
    yield _table(title, sizes if few else sizes[:_TOP_ROWS], summary, colours)
    yield from lender.tables(folder, summary)
    for strategy, own in sizes.groupby("strategy", sort=False):
        yield _npv_map(own, str(strategy), summary)
    yield _gain_per_mwh(sizes, phrases.total_unit(summary), colours)
    yield _cash(summary, colours[best["strategy"]])
    yield from cash_flows.tables(folder, summary)
    if not few:
        everything = sizes.sort_values(["strategy", "energy_mwh", "power_mw"])
        yield replace(_table("Every size", everything, summary, colours), best=None, folded=True)
    yield from troubles(summary)


def _table(
    title: str, sizes: pd.DataFrame, summary: Mapping[str, Any], colours: Mapping[str, str]
) -> Table:
    currency, unit = summary["currency"], phrases.total_unit(summary)
    columns: dict[str, tuple[str, Callable[[Any], str]]] = {
        f"NPV\n{unit}": ("npv", rough),
        "IRR\n": ("irr", cash_flows.rate_of_return),
        f"Gain a year\n{unit}, before wear": ("gain_per_year", rough),
        "Payback\nyears": ("payback_years", cash_flows.years_to_pay),
        f"Break-even\n{currency}/kWh": ("break_even_cost_per_kwh", number),
    }

    def tie(row: Mapping[str, Any]) -> str:
        return "ties for best" if summary.get("ties") and row["ties_for_best"] else ""

    rows = [
        [
            f"{battery_size(row['energy_mwh'], row['power_mw'])}\n"
            + ", ".join(filter(None, (row["strategy"], row["excluded_because"], tie(row)))),
            *(f"{text(row[key])}\n{_span(row, key, text)}" for key, text in columns.values()),
            rough(row["investment"]),
        ]
        for row in sizes.to_dict("records")
    ]
    return Table(
        title,
        ["Battery\n", *columns, f"Investment\n{currency}"],
        rows,
        "Each against the same strategy with no battery."
        + f" The ranges are {_INTERVAL}s." * bool(sizes["npv_low"].notna().any()),
        best=0 if summary["recommendation"] else None,
        colours=[colours[name] for name in sizes["strategy"]],
    )


def _npv_map(sizes: pd.DataFrame, strategy: str, summary: Mapping[str, Any]) -> Chart:
    npv = sizes.pivot(index="power_mw", columns="energy_mwh", values="npv")
    unit, best = phrases.total_unit(summary), summary["best"]
    # One huge loss must not wash out the colours near the optimum.
    reach = max(sizes["npv"].max(), sizes["npv"].abs().median(), 1.0)
    figure = look.figure("Energy (MWh)", "Power (MW)", min(140 + 36 * len(npv), 640))
    labelled = npv.shape[1] <= _MOST_LABELLED_COLUMNS
    figure.add_heatmap(
        z=npv.round().to_numpy(),
        x=[f"{energy:g}" for energy in npv.columns],
        y=[f"{power:g}" for power in npv.index],
        text=npv.map(lambda value: "" if math.isnan(value) else rough(value)).to_numpy().tolist(),
        texttemplate="%{text}" if labelled else None,
        textfont={"size": 13, "color": look.INK},
        zmin=-reach,
        zmax=reach,
        colorscale=look.LOSS_TO_GAIN,
        colorbar={
            "title": {"text": f"NPV ({unit})", "side": "right", "font": {"size": 12}},
            **look.COLOUR_BAR,
        },
        xgap=3,
        ygap=3,
        hoverongaps=False,
        hovertemplate="%{x} MWh, %{y} MW: %{text}<extra></extra>",
    )
    figure.update_xaxes(type="category", showline=False, showgrid=True, ticks="").update_layout(
        margin_t=10
    )
    figure.update_yaxes(type="category", ticks="")
    note = "Blue pays and orange does not. Each tile is a full backtest."
    if summary["recommendation"] and strategy == best["strategy"]:
        x, y = npv.columns.get_loc(best["energy_mwh"]), npv.index.get_loc(best["power_mw"])
        frame = {"x0": x - 0.5, "x1": x + 0.5, "y0": y - 0.5, "y1": y + 0.5}
        figure.add_shape(type="rect", line={"color": look.INK, "width": 3}, **frame)
        note += " The chosen size is framed."
    return Chart(f"Net present value with {strategy}", figure, note)


def _gain_per_mwh(sizes: pd.DataFrame, unit: str, colours: Mapping[str, str]) -> Chart:
    figure = look.figure("Energy (MWh)", f"Gain a year per MWh ({unit})", 360)
    by_hours = (sizes["energy_mwh"] / sizes["power_mw"]).map("{:.3g} h".format)
    by_power = sizes["power_mw"].map("{:g} MW".format)
    # Lines join whichever the grid repeats more: the hours of storage or the power.
    family = max(by_power, by_hours, key=lambda names: (names.value_counts() ** 2).sum())
    sizes = sizes.assign(gain=sizes["gain_per_year"] / sizes["energy_mwh"], family=family)
    for (strategy, name), line in sizes.groupby(["strategy", "family"], sort=False):
        line = line.sort_values("energy_mwh")
        figure.add_scatter(
            x=line["energy_mwh"],
            y=list(line["gain"].round()),
            customdata=line["power_mw"],
            mode="lines+markers",
            name=f"{strategy}, {name}",
            line=look.strategy_line(strategy, colours[strategy]),
            hovertemplate="%{x} MWh, %{customdata} MW: %{y:,.0f}",
        )
    figure.update_xaxes(rangemode="tozero").update_yaxes(rangemode="tozero")
    look.label_line_ends(figure)
    shared = "the same power" if family is by_power else "the same hours of storage"
    note = f"What each MWh of a new battery adds, before costs. Lines join sizes with {shared}."
    return Chart("Gain per installed MWh", figure, note, half=True)


def _cash(summary: Mapping[str, Any], colour: str) -> Chart:
    best, rate = summary["best"], summary["config"]["economics"]["discount_rate"]
    flows = np.array(best["cash_flows"])
    figure = look.figure(
        "Year", f"Running total ({phrases.total_unit(summary)})", 360, hovermode="x unified"
    )
    figure.add_bar(y=flows.cumsum().round(), name="Cash", marker_color=look.tint(colour, 0.35))
    figure.add_scatter(
        y=present_values(rate, flows).cumsum().round(),
        name=f"Discounted at {percent(rate)}",
        mode="lines",
        line={"color": colour, "width": 2.5},
    )
    figure.update_yaxes(hoverformat=",.0f")
    size = battery_size(best["energy_mwh"], best["power_mw"])
    note = (
        f"The cells last {number(best['life_years'], 1)} years. Payback is where the bars turn "
        "positive for good, and the line ends at the NPV."
    )
    return Chart(f"Cash flow of {size}", figure, note, half=True)


def _assumptions(summary: Mapping[str, Any]) -> Iterator[str]:
    yield from cash_flows.assumptions(summary)
    if (price := summary["config"]["battery"].get("wear_cost_per_kwh")) is not None:
        yield (
            f"In deciding when to cycle, strategies priced wear at "
            f"{money(price, summary['currency'])} per kWh. Unless battery.wear_cost_per_kwh was "
            "given, that is what more use costs the NPV, in fade and earlier replacements."
        )
    basis = "how the price years differ" if "gain_p90" in summary["best"] else "the period's luck"
    yield (
        f"The {_INTERVAL}s show {basis}. They do not cover a change in the market, which over a "
        "battery's life is the larger risk."
    )
    yield from phrases.backtest_assumptions(summary)
