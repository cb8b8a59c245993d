"""The report of `pvbess study income-loss`."""

from itertools import cycle
from pathlib import Path
from typing import Any

import pandas as pd

from simulator.results.report import look, phrases
from simulator.results.report.ledgers import read_result_csv
from simulator.results.report.page import Chart, Headline, Page, Table
from simulator.wording import battery_size, number, output_name, percent

_DISPATCH_DAYS, _PATH_DAYS = 3, 7
_LARGEST_MISFIT = 0.2


def page(folder: Path, summary: dict[str, Any]) -> Page:
    config, cases, currency = summary["config"], summary["cases"], summary["currency"]
    unit, section = f"{currency}/MWh", config["income_loss"]
    alone, stored = cases[:2]
    series, dispatch = (
        read_result_csv(folder / f"{name}.csv", config["market"]["timezone"]).tz_localize(None)
        for name in ("series", "dispatch")
    )
    weather = (
        ("Wind speed", "m/s")
        if section["turbines"]
        else (f"{output_name(summary['config']).capitalize()} power", "MW")
    )
    return Page(
        title="Levelized income loss",
        subtitle=f"{config['plant']['capacity_mw']:g} MW ({alone['plant']}), "
        f"{section['paths']} paths like {phrases.period(summary)}",
        answer=f"With storage of {_size(stored)}, the levelized income loss goes from "
        f"{number(alone['lil'], 1)} to {number(stored['lil'], 1)} {unit}, and the levelized cost "
        f"from {number(alone['lcoe'], 1)} to {number(stored['lcoe'], 1)} {unit}.",
        headlines=[
            Headline(
                "Income that storage adds",
                f"{number(stored['reduction'], 2)} {unit}",
                f"95 % interval {_range(stored['reduction_interval'], 2)}",
            ),
            Headline(
                "With perfect foresight",
                f"{number(alone['lil'] - stored['lil_with_foresight'], 2)} {unit}",
                "an upper bound",
            ),
            Headline(
                "Cost that storage adds", f"{number(stored['lcoe'] - alone['lcoe'], 2)} {unit}"
            ),
        ],
        parts=[
            _overview(cases, unit),
            _spread(pd.read_csv(folder / "paths.csv"), cases, unit),
            _dispatch(dispatch, unit),
            _on_record(cases, unit),
            _paths(series, "price", "Price", unit),
            _paths(series, "weather", *weather),
            _components(series),
            _running(pd.read_csv(folder / "running.csv"), currency),
            _models(summary["models"]),
        ],
        cautions=_cautions(summary),
        assumptions=[
            "Income loss is the day-ahead income short of a plant that always runs at its rated "
            "power, divided by the energy generated. It holds no costs, no support payments and "
            "no income from other markets.",
            "The storage policy is fitted on one set of paths and judged on another. It knows the "
            "usual daily shape and the present price and output, but not tomorrow's published "
            "prices, so a real operator's gain lies between it and foresight.",
            "Intervals show the paths' sampling error, not doubt about the model or the year.",
            f"The plant costs {number(summary['plant_cost_per_kw'])} {currency} per kW. The policy "
            "ignores wear; the levelized cost writes the battery off over the life left to it.",
        ],
        settings=("period", "plant", "battery", "economics", "income_loss"),
    )


def _first_days(frame: pd.DataFrame, days: int) -> pd.DataFrame:
    return frame[frame.index < frame.index[0] + pd.Timedelta(days=days)]


def _size(case: dict[str, Any]) -> str:
    if not case["energy_mwh"]:
        return "none"
    size = battery_size(case["energy_mwh"], case["power_mw"])
    return f"{size} (grid charging)" if case["grid_charging"] else size


def _range(ends: list[float], decimals: int) -> str:
    return " to ".join(number(end, decimals) for end in ends)


def _cautions(summary: dict[str, Any]) -> list[str]:
    alone, stored = summary["cases"][:2]
    cautions = [
        f"The {name} model's fit stopped before it converged."
        for name, model in summary["models"].items()
        if not model["converged"]
    ]
    if summary["years"] < 0.98:
        cautions.append("The period is under a year, and the levelized cost takes it for typical.")
    if summary["config"]["income_loss"]["plant_cost_per_kw"] is None:
        cautions.append(
            f"The levelized cost rests on a default of {number(summary['plant_cost_per_kw'])} EUR "
            "per kW of plant. Give your own in income_loss.plant_cost_per_kw."
        )
    simulated = alone["lil"] - stored["lil_with_foresight"]
    recorded = alone["lil_of_record"] - stored["lil_of_record_exact"]
    if abs(simulated - recorded) > _LARGEST_MISFIT * recorded:
        cautions.append(
            f"With foresight, storage adds {number(simulated, 2)} per MWh on the paths but "
            f"{number(recorded, 2)} on the record: the models fit this data poorly."
        )
    return cautions


def _name(case: dict[str, Any]) -> str:
    return f"{case['plant']}\n{_size(case)}"


def _overview(cases: list[dict[str, Any]], unit: str) -> Table:
    figures = {"lil": "LIL", "lil_with_foresight": "Foresight", "income_per_mwh": "Income"}
    figures["lcoe"] = "LCoE"
    rows = [
        [
            _name(case),
            *(number(case[key], 2) for key in figures),
            _range(case["lil_interval"], 1),
            percent(case["capacity_factor"]),
        ]
        for case in cases
    ]
    headings = (
        "Plant\nand storage",
        *(f"{label}\n{unit}" for label in figures.values()),
        "LIL\n95 % interval",
        "Capacity\nfactor",
    )
    note = "Per MWh generated. Foresight is the LIL of a battery that knows its whole path."
    return Table("Income loss beside cost", headings, rows, note)


def _spread(paths: pd.DataFrame, cases: list[dict[str, Any]], unit: str) -> Chart:
    figure = look.figure("", f"LIL ({unit})", 380, boxmode="group")
    sizes = [_size(case) for case in cases]
    for size, colour in zip(dict.fromkeys(sizes), cycle((look.GREY, *look.PALETTE))):
        chosen = [position for position, other in enumerate(sizes) if other == size]
        figure.add_box(
            x=[cases[position]["plant"] for position in chosen for _ in paths.index],
            y=paths.iloc[:, chosen].melt()["value"],
            name=size,
            marker_color=colour,
            boxpoints=False,
        )
    return Chart("Across the paths", figure)


def _dispatch(dispatch: pd.DataFrame, unit: str) -> Chart:
    price_axis = {"overlaying": "y", "side": "right", "showgrid": False, "title": f"Price ({unit})"}
    figure = look.figure("Local time", "Energy (MWh)", yaxis2=price_axis | {"tickmode": "auto"})
    shown = _first_days(dispatch, _DISPATCH_DAYS)
    for column, name, colour, options in (
        ("delivered_mwh", "Delivered", look.SKY, {"fill": "tozeroy"}),
        ("available_mwh", "Generated", look.RED, {}),
        ("stored_mwh", "Stored", look.GREEN, {}),
        ("price_da", "Price", look.INK, {"yaxis": "y2", "line_dash": "dot"}),
    ):
        line = {"color": colour, "shape": "hv", "width": 1.5}
        figure.add_scatter(x=shown.index, y=shown[column], name=name, line=line, **options)
    return Chart("The deterministic programme on the record's first days", figure)


def _on_record(cases: list[dict[str, Any]], unit: str) -> Table:
    keys = ("lil_of_record", "lil_of_record_exact", "lil_with_foresight")
    rows = [[_name(case), *(number(case[key], 3) for key in keys)] for case in cases]
    labels = ("Record, on levels", "Record, exact", "Paths, exact")
    note = "The first two differ by the grid of levels; the last two by the models."
    headings = ("Plant\nand storage", *(f"{label}\n{unit}" for label in labels))
    return Table("LIL with foresight", headings, rows, note, folded=True)


def _paths(series: pd.DataFrame, column: str, name: str, unit: str) -> Chart:
    figure = look.figure("Local time", f"{name} ({unit})", showlegend=False)
    shown = _first_days(series, _PATH_DAYS)
    for path in shown.filter(like=f"{column}_"):
        line = {"color": look.tint(look.BLUE, 0.35), "width": 1}
        figure.add_scatter(x=shown.index, y=shown[path], name="Path", line=line)
    figure.add_scatter(x=shown.index, y=shown[column], name="Record", line_color=look.INK)
    return Chart(f"{name}: the record and five paths", figure, half=True)


def _components(series: pd.DataFrame) -> Chart:
    figure = look.figure("Local time", "Normal score")
    for column, name in (("arma", "ARMA"), ("level", "Level"), ("seasonal", "Seasonal")):
        figure.add_scatter(x=series.index, y=series[column], name=name, line_width=1.2)
    note = "What is left of price after its usual daily shape and the weather."
    return Chart("The price model's components", figure, note, half=True)


def _running(running: pd.DataFrame, currency: str) -> Chart:
    figure = look.figure("Hours simulated", f"Loss per hour ({currency})", xaxis_type="log")
    figure.update_layout(showlegend=False, xaxis_dtick=1)
    for column, fill, width in (
        ("low", None, 0),
        ("high", "tonexty", 0),
        ("loss_per_hour", None, 2),
    ):
        figure.add_scatter(
            x=running["hours"],
            y=running[column],
            name=column,
            fill=fill,
            fillcolor=look.tint(look.BLUE, 0.2),
            line={"color": look.BLUE, "width": width},
        )
    return Chart("The mean loss so far", figure, "With its 95 % bootstrap interval.", half=True)


def _models(models: dict[str, Any]) -> Table:
    checks = ("largest_autocorrelation", "ljung_box_p", "jarque_bera_p")
    columns = [
        model["parameters"] | {key: model[key] for key in checks} for model in models.values()
    ]
    names = [*sorted({name for model in models.values() for name in model["parameters"]}), *checks]
    rows = [[name, *(number(column.get(name), 3) for column in columns)] for name in names]
    note = (
        "The last three rows test the one-step errors. On long records the tests reject even small "
        "departures, so read the largest autocorrelation within a day first."
    )
    return Table("The fitted models", ("", *map(str.title, models)), rows, note, folded=True)
