"""The report of `pvbess value`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simulator.results.report import cash_flows, look
from simulator.results.report.page import Chart, Headline, Page, Part, Table
from simulator.wording import MISSING, money, number, percent, plant_size, rough

Summary = dict[str, Any]
_METHODS = {
    "heuristic": ("Heuristic", "one off-peak to peak cycle a day, on the tree"),
    "sdp_tree": ("SDP, tree", "every day is its cluster's median day"),
    "day_by_day": ("Day by day", "fresh paths; energy left at midnight is worthless"),
    "sdp": ("SDP, policy", "fresh paths; each day is known at its start"),
    "perfect_foresight": ("Perfect foresight", "fresh paths; all days are known"),
}
_STREAMS = {
    "sales": "Sales",
    "purchases": "Energy charged, at the market price",
    "premium": "Market premium",
    "reserve_positive": "Positive reserve",
    "reserve_negative": "Negative reserve",
    "charges": "Grid and renewable charges",
    "wear": "Wear",
}
_ASSUMPTIONS = (
    "A return is what the site earns with the battery, less what it earns without, net of wear.",
    "All of a day is known when it starts, so there is no imbalance. "
    "A backtest or a sizing study counts forecast errors.",
    "The NPV uses the tree's figure. Median days are smoother than real ones, so it is usually "
    "the lower.",
    "Confidence intervals cover the sampling of paths, not errors of the price model.",
)


def page(folder: Path, summary: Summary) -> Page:
    currency, ratios = summary["currency"], pd.read_csv(folder / "ratios.csv")
    parts: list[Part] = [methods_table(summary), _streams_table(summary)]
    if len(ratios) > 1:
        parts.append(ratios_table(summary, ratios))
    parts += [
        *cash_flows.tables(folder, summary),
        _spread_chart(pd.read_csv(folder / "paths.csv"), currency),
        _duration_chart(pd.read_csv(folder / "duration.csv"), summary),
        _prices_table(summary),
    ]
    return Page(
        "Long-run value of the battery",
        answer(summary),
        parts,
        subject(summary),
        list(_headlines(summary)),
        summary["cautions"],
        [*_ASSUMPTIONS, *cash_flows.assumptions(summary)],
        settings=("period", "plant", "battery", "market", "value", "economics"),
    )


def _headlines(summary: Summary) -> Iterator[Headline]:
    def amount(key: str) -> str:
        return f"{rough(summary[key])} {summary['currency']}"

    yield Headline("Return a year", amount("return_per_year"), "before wear")
    if summary.get("euro_defaults"):
        return
    detail = f"not a figure to buy on; {amount('npv_sdp')} on the policy's return"
    yield Headline("NPV, each day's prices known", amount("npv"), detail)
    yield Headline("ROI", percent(summary["roi"]), f"a year, on {amount('investment')}")
    if "npv_with_plant" in summary:
        yield Headline("NPV with the plant", amount("npv_with_plant"))
    yield from cash_flows.headlines(summary, summary["currency"])


def subject(summary: Summary) -> str:
    config = summary["config"]
    battery, plant, value = config["battery"], config["plant"], config["value"]
    beside = f" beside {plant_size(summary['config'])}" if plant and plant["capacity_mw"] else ""
    scaled = "".join(f", {name} × {x:g}" for name, x in value["scale"].items() if x != 1)
    return (
        f"{battery['energy_mwh']:g} MWh and {battery['power_mw']:g} MW of storage{beside}, "
        f"{value['days']} days from {value['start']}{scaled}"
    )


def answer(summary: Summary) -> str:
    if "answer" in summary:  # The first release stored none.
        return str(summary["answer"])
    earned, worth = (money(summary[key], summary["currency"]) for key in ("return_per_year", "npv"))
    return f"The battery returns {earned} a year before wear: a net present value of {worth}."


def methods_table(summary: Summary) -> Table:
    best, recorded, rows = summary["perfect_foresight"], summary["recorded"] or {}, []
    for name, (label, meaning) in _METHODS.items():
        interval = summary["confidence_intervals"].get(name)
        rows.append(
            [
                f"{label}\n{meaning}",
                number(summary[name]),
                f"± {number((interval[1] - interval[0]) / 2)}" if interval else MISSING,
                percent(summary[name] / best if best > 0 else None, 0),
                number(recorded.get(name)),
            ]
        )
    headings = ["Method\nand what it assumes", f"Return\n{summary['currency']}", "95 %\ninterval"]
    headings += ["Share of\nforesight", "On recorded\ndata"]
    note = "Foresight is of the fresh paths, so a method on the tree can pass 100 % of it."
    return Table("Return over the horizon", headings, rows, note, best=1)


def ratios_table(summary: Summary, ratios: pd.DataFrame) -> Table:
    currency = summary["currency"]
    headings = ["MWh\nper MW", f"Return a year\n{currency}", f"NPV\n{currency}", "ROI"]
    hours = {"discharged_h": "Discharging", "charged_h": "Charging"}
    hours |= {"offered_positive_h": "Positive reserve", "offered_negative_h": "Negative reserve"}
    hours = {key: label for key, label in hours.items() if ratios[key].any()}
    rows = [
        [
            f"{row['ratio']:.3g}",
            number(row["return_per_year"]),
            number(row["npv"]),
            percent(row["roi"]),
            *(number(row[key]) for key in hours),
        ]
        for row in ratios.to_dict("records")
    ]
    return Table(
        "Other volumes at the same power",
        headings + [f"{label}\nhours" for label in hours.values()],
        rows,
        "From the tree. Hours are at full load, over the horizon. The highest NPV is marked.",
        best=int(ratios["npv"].argmax()),
    )


def _streams_table(summary: Summary) -> Table:
    rows = []
    for stream in summary["streams"]["sdp_tree"]:
        label = _STREAMS.get(stream, f"Reserve: {stream.removeprefix('reserve_')}")
        amounts = [summary["streams"][name][stream] for name in _METHODS]
        if any(map(round, amounts)):
            rows.append([label, *map(number, amounts)])
    rows.append(["Return", *(number(summary[name]) for name in _METHODS)])
    headings = [summary["currency"], *(label for label, _ in _METHODS.values())]
    return Table("Revenue by stream", headings, rows, best=len(rows) - 1)


def _spread_chart(paths: pd.DataFrame, currency: str) -> Chart:
    figure = look.figure(f"Return over the horizon ({currency})", "Share of paths below (%)")
    shares = np.linspace(0, 100, 101)
    for name, colour in (
        ("day_by_day", look.ORANGE),
        ("sdp", look.BLUE),
        ("perfect_foresight", look.INK),
    ):
        amounts = np.percentile(paths[name], shares).round(1).tolist()
        figure.add_scatter(x=amounts, y=shares.tolist(), name=_METHODS[name][0], line_color=colour)
    return Chart("How much the return varies", figure, f"Over {len(paths):,} fresh paths.", True)


def _duration_chart(curves: pd.DataFrame, summary: Summary) -> Chart:
    figure = look.figure("Share of the time above (%)", f"Price ({summary['currency']}/MWh)")
    shares = (100 * curves["share_of_time"]).tolist()
    for name, colour in (("recorded", look.INK), ("simulated", look.BLUE)):
        if name in curves:
            figure.add_scatter(
                x=shares, y=curves[name].tolist(), name=name.title(), line_color=colour
            )
    prices, note = summary["prices"], "Another year is simulated, so there is no record to compare."
    if "rmse" in prices:
        note = f"RMSE {number(prices['rmse'], 2)} and MAPE {percent(prices['mape'])}, in sample."
    return Chart("Price duration curve", figure, note, half=True)


def _prices_table(summary: Summary) -> Table:
    prices = summary["prices"]
    rows = [
        [name.title(), *(number(figure, 2) for figure in prices[name].values())]
        for name in ("recorded", "simulated")
        if name in prices
    ]
    headings = ("Prices", "Mean", "Standard deviation", "Skewness", "Kurtosis", "Lowest", "Highest")
    return Table("Statistics of prices", headings, rows, folded=True)
