"""The report of `pvbess study system`."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simulator.config.economics import LEAST_DAYS
from simulator.config.studies import SystemSection
from simulator.results.report import look, phrases
from simulator.results.report.page import Chart, Headline, Page, Table
from simulator.wording import counted, number, percent

_CASES = {
    None: "Uncertain load",
    "foresight_markov": "Foresight of the same load",
    "foresight_data": "Foresight of the data",
}
_LOADS = {"data_mw": ("Data", look.ORANGE), "markov_mw": ("Markov chain", look.BLUE)}
_SAMPLE_HOURS, _LAGS = 500, 48


def page(folder: Path, summary: dict[str, Any]) -> Page:
    config, unit = summary["config"], f"million {summary['currency']}"
    battery, years = config["battery"], config["system"]["years"]
    policy, loads = pd.read_csv(folder / "policy.csv"), pd.read_csv(folder / "load.csv")
    cases = {
        label: summary[key] if key else summary
        for key, label in _CASES.items()
        if key is None or key in summary
    }
    saved = summary["cost_without_storage"] - summary["cost_with_storage"]
    answer = (
        f"Under uncertain load, storage lowers the system's cost by {percent(summary['saving'])}"
    )
    if "foresight_markov" in summary:
        answer += f"; perfect foresight promises {percent(summary['foresight_markov']['saving'])}"
    before_mw, after_mw = (
        sum(summary[f"capacity_{how}_storage_mw"]) for how in ("without", "with")
    )
    return Page(
        title="What storage saves the power system",
        subtitle=f"{number(battery['energy_mwh'])} MWh and {number(battery['power_mw'])} MW of "
        f"storage, over {years:g} years",
        answer=f"{answer}.",
        headlines=[
            Headline("Saved", f"{_amount(saved)} {unit}", "before the storage's own cost"),
            Headline(
                "Saved per kWh of storage",
                f"{number(saved * 1000 / battery['energy_mwh'])} {summary['currency']}",
                f"over {years:g} years, not discounted",
            ),
            Headline("Power stations", f"{number(after_mw)} MW", f"{number(before_mw)} without"),
        ],
        parts=[
            _costs(cases, unit),
            _capacities(cases, summary["technologies"]),
            _policy(policy, summary["currency"]),
            *_distributions(policy),
            *_load_charts(loads, summary["chain"]),
        ],
        cautions=_cautions(summary),
        assumptions=[
            "All power stations are built anew, and run in merit order with no grid, no start-up "
            "cost and no carbon price. Storage is free and does not age. Nothing is discounted.",
            "The chain knows only this hour's load: no daily, weekly or seasonal rhythm. It is "
            "more uncertain than real load, so the true saving probably lies between the figures "
            "for uncertainty and for foresight.",
            f"Load moves in steps of {summary['step_mw']:,g} MW and stored energy in steps of "
            f"{summary['step_mwh']:,g} MWh. Foresight is free of the second grid, which accounts "
            "for part of its lead.",
        ],
        settings=("period", "battery", "system"),
    )


def _amount(millions: float) -> str:
    return number(millions, 0 if abs(millions) >= 100 else 2)


def _cautions(summary: dict[str, Any]) -> list[str]:
    cautions, technologies = [], summary["config"]["system"]["technologies"]
    if "foresight_data" in summary and (days := phrases.period_days(summary)) < LEAST_DAYS:
        cautions.append(
            f"The load of {counted(days, 'day')} stands for every year. Use a whole one."
        )
    if technologies == SystemSection().model_dump(mode="json")["technologies"]:
        cautions.append(
            "The power stations' costs are defaults in EUR, and date from 2010. Give your own in "
            "system.technologies."
        )
    if summary["config"]["battery"]["power_mw"] < summary["step_mw"]:
        cautions.append(
            "The storage's power is less than one step of load, so rounding the load shapes the "
            "saving. Lower system.step_mw and compare."
        )
    if differing := summary["value_iteration"]["states_that_differ"]:
        cautions.append(f"Value iteration finds a better move in {differing} rarely met states.")
    return cautions


def _costs(cases: dict[str, Any], unit: str) -> Table:
    rows = [
        [
            label,
            _amount(case["cost_without_storage"]),
            _amount(case["cost_with_storage"]),
            percent(case["saving"], 2),
        ]
        for label, case in cases.items()
    ]
    headings = ("Planned for", f"Without storage\n{unit}", f"With storage\n{unit}", "Saving")
    return Table("System cost", headings, rows, best=0)


def _capacities(cases: dict[str, Any], names: list[str]) -> Table:
    rows = [
        [f"{label}\n{how} storage", *map(number, case[f"capacity_{how}_storage_mw"])]
        for label, case in cases.items()
        for how in ("without", "with")
    ]
    return Table("Capacities, MW", ("Planned for", *names), rows)


def _policy(policy: pd.DataFrame, currency: str) -> Chart:
    figure = look.figure("Residual load (MW)", "Stored energy (MWh)", 620)
    figure.add_scatter(
        x=policy["load_mw"],
        y=policy["stored_mwh"],
        mode="markers",
        name="Share of hours",
        marker={"size": 44 * np.sqrt(policy["share"] / policy["share"].max())},
        marker_color=look.tint(look.SKY, 0.5),
        customdata=policy[["share", "change_mwh", "generation_mw", "marginal_cost"]],
        hovertemplate="%{customdata[0]:.3%} of hours\nstore %{customdata[1]:+,.0f} MWh\ngenerate "
        f"%{{customdata[2]:,.0f}} MW at %{{customdata[3]:,.0f}} {currency}/MWh<extra></extra>",
    )
    change = policy["change_mwh"]
    kinds = (
        ("Charge", change > 0, "triangle-up", look.GREEN),
        ("Rest", change == 0, "circle-open", look.INK),
        ("Discharge", change < 0, "triangle-down", look.ORANGE),
        ("Load is lost", policy["lost_mw"] > 1e-6, "square-open", look.RED),
    )
    sizes = 6 + 8 * change.abs() / (change.abs().max() or 1)
    for name, chosen, symbol, colour in kinds:
        figure.add_scatter(
            x=policy["load_mw"][chosen],
            y=policy["stored_mwh"][chosen],
            mode="markers",
            name=name,
            hoverinfo="skip",
            marker={"symbol": symbol, "color": colour, "line_width": 1.5 * ("open" in symbol)},
            marker_size=18 if symbol == "square-open" else sizes[chosen],
        )
    figure.update_layout(legend_itemsizing="constant")
    note = (
        "A larger triangle is a larger move. Where the store rests or charges at high load and a "
        "low level, it is keeping a reserve against lost load."
    )
    return Chart("The best policy, and where it spends its hours", figure, note)


def _distributions(policy: pd.DataFrame) -> list[Chart]:
    titles = {"share": "Hours under uncertainty", "foresight_share": "Hours with foresight"}
    columns = [column for column in titles if column in policy]
    charts = []
    for column in columns:
        figure = look.figure("Residual load (MW)", "Stored energy (MWh)")
        figure.add_heatmap(
            x=policy["load_mw"],
            y=policy["stored_mwh"],
            z=100 * policy[column],
            zmin=0,
            zmax=100 * policy[columns].stack().quantile(0.98),
            colorscale=[(0, "#FFFFFF"), (1, look.BLUE)],
            colorbar={"title": "%", "thickness": 10},
        )
        charts.append(Chart(titles[column], figure, half=len(columns) > 1))
    return charts


def _load_charts(loads: pd.DataFrame, chain: dict[str, Any]) -> list[Chart]:
    from statsmodels.tsa.stattools import pacf  # Slow to import, and no other page needs it.

    duration = look.figure("Share of hours (%)", "Residual load (MW)")
    memory = look.figure("Lag (hours)", "Partial autocorrelation")
    sample = look.figure("Hour", "Residual load (MW)", 260)
    duration.add_scatter(
        x=100 * np.cumsum([0, *chain["stationary"][::-1]]),
        y=[*chain["load_mw"][::-1], chain["load_mw"][0]],
        mode="lines",
        name="Markov chain",
        line={"shape": "hv", "color": look.BLUE},
    )
    for column in loads:
        (name, colour), load_mw = _LOADS[column], loads[column].dropna()
        sample.add_scatter(y=load_mw[:_SAMPLE_HOURS], name=name, line_color=colour)
        if load_mw.nunique() > 1:
            partial = pacf(load_mw, min(_LAGS, len(load_mw) // 3), method="ldb")[1:]
            memory.add_bar(x0=1, y=partial, name=name, marker_color=colour)
        if column == "data_mw":
            falling_mw = load_mw.quantile(np.linspace(1, 0, 201))
            duration.add_scatter(x0=0, dx=0.5, y=falling_mw, name=name, line_color=colour)
    return [
        Chart("Load duration", duration, half=True),
        Chart("What the chain forgets", memory, half=True),
        Chart("Three weeks of load", sample),
    ]
