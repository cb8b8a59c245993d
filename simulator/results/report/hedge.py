"""The report of `pvbess study hedge`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from simulator.results.reliability import further_markets
from simulator.results.report import look, phrases
from simulator.results.report.page import Chart, Headline, Page, Table
from simulator.wording import (
    battery_size,
    is_solar,
    money,
    number,
    output_name,
    percent,
    plant_size,
)

_NAMES = {
    "alone": "No options",
    "price_risk": "Price risk",
    "quantity_risk": "Quantity risk",
    "combined": "Price, then quantity",
    "combined_quantity_first": "Quantity, then price",
}
_COLOURS = dict(zip(_NAMES, (look.GREY, *look.PALETTE), strict=False))
_EXTRACT_DAYS = 14


def page(folder: Path, summary: dict[str, Any]) -> Page:
    config, currency, figures = summary["config"], summary["currency"], summary["strategies"]
    battery, level = config["battery"], config["hedge"]["risk_level"]
    days = pd.read_csv(folder / "days.csv")
    best = min(figures, key=lambda name: round(figures[name]["cvar"], 6))
    alone, chosen = figures["alone"], figures[best]
    answer = "No strategy lowers the producer's CVaR, even before the provider is paid."
    headlines = []
    if best != "alone":
        answer = (
            f"Options can lower the producer's daily CVaR from {number(alone['cvar'], 1)} to "
            f"{number(chosen['cvar'], 1)} {currency}; with the provider's least price of "
            f"{number(chosen['least_price_per_mwh'], 1)} {currency}/MWh paid, it is "
            f"{number(chosen['cvar_after_fee'], 1)} {currency}."
        )
        gain = chosen["producer_revenue"] - alone["producer_revenue"]
        headlines = [
            Headline("Producer's gain", money(gain, currency, signed=True), "before the fee"),
            Headline("Least fee", money(chosen["lost_profit"], currency), "the provider's loss"),
            Headline("Fair premium", money(chosen["fair_premium"], currency), "on earlier prices"),
        ]
    return Page(
        title=f"Hedging {output_name(config)} revenue with storage options",
        subtitle=f"{plant_size(config)} and a provider with "
        f"{battery_size(battery['energy_mwh'], battery['power_mw'])}  ·  {phrases.period(summary)}",
        answer=answer,
        headlines=headlines,
        parts=[
            _overview(figures, best, currency, level),
            _details(figures, currency),
            _monthly(figures, currency),
            _drivers(days, currency, summary["price_power_correlation"]),
            _daily(days, currency),
            _extract(pd.read_csv(folder / "orders.csv"), config["market"]["timezone"]),
            *_options(pd.read_csv(folder / "options.csv"), currency),
            _tree(summary["tree"]),
        ],
        cautions=[*summary["cautions"], *_cautions(config, len(days))],
        assumptions=[
            "Orders are given at each day's gate, from forecasts and from rules learnt before the "
            "month. All energy settles at the day-ahead price: no imbalance cost, grid fee or "
            "support payment.",
            "The provider knows all prices, bears the battery's losses and ignores its wear. It "
            "may resell stored energy, and buy it back when it is due.",
            "The best strategy is picked with hindsight, on this period alone.",
        ],
        settings=("period", "plant", "battery", "hedge"),
    )


def _cautions(config: dict[str, Any], days: int) -> Iterator[str]:
    if (worst := days * (1 - config["hedge"]["risk_level"])) < 5:
        yield f"The CVaR rests on the worst {worst:.1f} of {days} days. Study a longer period."
    if further_markets(config["market"]):
        yield (
            "The provider trades day-ahead only. One that gives up intraday or reserve income "
            "must ask more than this least price."
        )
    if not is_solar(config):
        start, end = config["hedge"]["charge_hours"]
        yield (
            f"Price risk stores output only from {start}:00 to {end}:00. Set hedge.charge_hours to "
            "the hours in which this plant's output is cheap."
        )


def _overview(figures: dict[str, Any], best: str, currency: str, level: float) -> Table:
    headings = (
        "Strategy",
        f"Producer\n{currency}",
        f"VaR\n{currency}",
        f"CVaR\n{currency}",
        f"CVaR after fee\n{currency}",
        f"Provider\n{currency}",
        f"Least price\n{currency}/MWh",
    )
    rows = [
        [
            _NAMES[name],
            number(own["producer_revenue"]),
            *(number(own[risk], 1) for risk in ("var", "cvar", "cvar_after_fee")),
            number(own["provider_profit"]),
            number(own["least_price_per_mwh"], 1),
        ]
        for name, own in figures.items()
    ]
    note = (
        "A loss is a day's revenue below its month's mean without options. CVaR is the mean loss "
        f"on the worst {percent(1 - level, 0)} of days. The fee is the least price, paid on the "
        "day of charging; the producer's revenue and the provider's profit are before it."
    )
    colours = [_COLOURS[name] for name in figures]
    return Table("Both sides", headings, rows, note, list(figures).index(best), colours)


def _details(figures: dict[str, Any], currency: str) -> Table:
    columns = {
        "stored_mwh": ("Stored\nMWh", 1),
        "deviation": (f"Daily standard deviation\n{currency}", 1),
        "lost_profit": (f"Provider's loss\n{currency}", 0),
        "fair_premium": (f"Fair premium\n{currency}", 0),
        "throughput_mwh": ("Provider's throughput\nMWh", 0),
    }
    rows = [
        [
            _NAMES[name],
            *(number(own[key], decimals) for key, (_, decimals) in columns.items()),
            percent(own["life_loss"], 2),
        ]
        for name, own in figures.items()
    ]
    headings = ("Strategy", *(heading for heading, _ in columns.values()), "Battery life used")
    return Table("What the options cost", headings, rows)


def _monthly(figures: dict[str, Any], currency: str) -> Chart:
    figure = look.figure("Month", f"CVaR before the fee ({currency})", 380, xaxis_type="category")
    for name, own in figures.items():
        risks = [month["cvar"] for month in own["months"].values()]
        figure.add_bar(x=[*own["months"]], y=risks, name=_NAMES[name], marker_color=_COLOURS[name])
    return Chart("Risk by month", figure, "A month's CVaR rests on its worst day or two.", True)


def _drivers(days: pd.DataFrame, currency: str, correlation: float | None) -> Chart:
    figure = look.figure(
        "Generation (MWh)", f"Revenue without options ({currency})", 380, showlegend=True
    )
    for expected, name, colour in (
        (False, "Other days", look.GREY),
        (True, "Low price expected", look.BLUE),
    ):
        some = days[days["expected_low"] == expected]
        figure.add_scatter(
            x=some["power_mwh"], y=some["alone"], mode="markers", name=name, marker_color=colour
        )
    note = f"Where there is output, it and the price correlate by {number(correlation, 2)}."
    return Chart("Quantity risk and price risk", figure, note, half=True)


def _daily(days: pd.DataFrame, currency: str) -> Chart:
    figure = look.figure("Day", f"Revenue ({currency})")
    figure.add_bar(x=days["day"], y=days["alone"], name=_NAMES["alone"], marker_color="#C9D0D8")
    for name in list(_NAMES)[1:]:
        changed = days[(days[name] - days["alone"]).abs() > 1e-9]
        figure.add_scatter(
            x=changed["day"],
            y=changed[name],
            mode="markers",
            name=_NAMES[name],
            marker_color=_COLOURS[name],
            visible="legendonly" if name.startswith("combined") else True,
        )
    return Chart("Daily revenue", figure, "A dot marks each day that a strategy changes.")


def _extract(orders: pd.DataFrame, timezone: str) -> Chart:
    figure = look.figure("Local time", "Net charge (MWh)", 260)
    times = pd.to_datetime(orders["time"]).dt.tz_convert(timezone).dt.tz_localize(None)
    shown = times < times[0] + pd.Timedelta(days=_EXTRACT_DAYS)
    for name in ("price_risk", "quantity_risk"):
        figure.add_scatter(
            x=times[shown],
            y=orders[f"{name}_stored_mwh"][shown],
            name=_NAMES[name],
            line={"shape": "hv", "color": _COLOURS[name]},
        )
    return Chart("The first two weeks' orders", figure)


def _options(options: pd.DataFrame, currency: str) -> list[Chart]:
    charts = []
    for kind, note in (
        ("charge", "Store now, sell later."),
        ("discharge", "Sell now, return later."),
    ):
        figure = look.figure("Local hour of opening", f"Fair price ({currency}/MWh)", 380)
        for life_hours, colour in ((6, look.BLUE), (24, look.ORANGE)):
            for style, dash in (("american", "solid"), ("european", "dot")):
                chosen = options[["kind", "style", "life_hours"]] == [kind, style, life_hours]
                some = options[chosen.all(axis=1)]
                figure.add_scatter(
                    x=some["hour"],
                    y=some["price_per_mwh"],
                    name=f"{style.title()}, {life_hours} h",
                    line={"color": colour, "dash": dash},
                )
        charts.append(Chart(f"{kind.title()} options", figure, note, half=True))
    return charts


def _tree(tree: dict[str, Any]) -> Table:
    note = (
        f"The first month's, learnt from {tree['days_learnt_from']} days. The trees expected low "
        f"prices on {tree['expected_low']} days, rightly on {tree['rightly_expected']}; "
        f"{tree['low_days']} days had them. Forecasts are means over the charging hours."
    )
    rows = [
        [line.replace("|   ", "\u2003\u2003").replace("|--- ", "").replace("class:", "→")]
        for line in tree["rules"].splitlines()
    ]
    return Table("The decision tree", ("Rule",), rows, note, folded=True)
