"""A battery's years, as the reports of `size` and `value` both show them."""

from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from simulator.finance.project import ESTIMATE, INCOME
from simulator.results.reliability import further_markets
from simulator.results.report.page import Headline, Table
from simulator.wording import (
    MISSING,
    battery_price,
    counted,
    number,
    percent,
    rough,
    source_name,
)

_FILE = "cash_flows.csv"
_COSTS = {
    "running_cost": "Running\ncost",
    "investment": "Investment\n",
    "replacement": "New\ncells",
    "unused_life": "Unused\nlife",
}
_FUNDING = {
    "tax": "Tax\n",
    "loan": "Loan\n",
    "interest": "Interest\n",
    "repayment": "Repayment\n",
    "equity_cash_flow": "To the\nowner",
}


def tables(folder: Path, summary: Mapping[str, Any]) -> Iterator[Table]:
    if not (folder / _FILE).exists():  # The first release wrote none.
        return
    years = pd.read_csv(folder / _FILE)
    markets = further_markets(summary["config"]["market"])
    note = f"In {summary['currency']} at today's prices; {_FILE} has them unrounded."
    lines = {
        column: _income(column, markets) for column in years if column.startswith(INCOME)
    } | _COSTS
    lines |= {"cash_flow": "Cash\nflow", "present_value": "Present\nvalue"}
    capacity = {"Capacity\nyear's mean": [percent(part) for part in years["capacity"]]}
    sources = " Day-ahead has all energy at its price; other markets have what they add to that."
    yield _table("Cash flow by year", years, capacity | _amounts(years, lines), note + sources)
    if "equity_cash_flow" in years:
        columns = _amounts(years, {"cash_flow": "Cash\nflow"} | _FUNDING)
        if "debt_cover" in years:
            columns["Debt\ncover"] = [number(cover, 2) for cover in years["debt_cover"]]
        yield _table("Tax and debt by year", years, columns, note)


def rate_of_return(fraction: float | None) -> str:
    return percent(fraction).replace(MISSING, "none")


def headlines(figures: Mapping[str, Any], currency: str) -> Iterator[Headline]:
    if "npv_after_tax" in figures:
        yield Headline("NPV after tax", f"{rough(figures['npv_after_tax'])} {currency}")
    if "equity_irr" in figures:
        yield Headline("Equity IRR", rate_of_return(figures["equity_irr"]), "after tax and debt")
    if "lowest_debt_cover" in figures:
        yield Headline("Lowest debt cover", number(figures["lowest_debt_cover"], 2))


def assumptions(summary: Mapping[str, Any]) -> Iterator[str]:
    config, currency = summary["config"], summary["currency"]
    terms = config["economics"]
    per_kwh = config["battery"]["cost_per_kwh"]
    price = battery_price(per_kwh, terms["cost_per_kw"], terms["fixed_cost"], currency)
    yield (
        f"A battery costs {price}, and "
        f"{percent(terms['running_cost_fraction'])} of that a year to run. The NPV is in "
        f"today's prices, before tax, discounted at {percent(terms['discount_rate'])} over "
        f"{counted(terms['project_years'], 'year')}."
    )
    paths = ", ".join(terms.get("income_path", ()))
    but = f", but for the paths given to income from {paths}" if paths else ""
    yield (
        f"Every year repeats the period{but}. The gain falls with capacity, "
        f"{_fade(terms)}. Cells last the shorter of cycling and calendar life. They are then "
        f"replaced at {percent(terms['replacement_cost_fraction'], 0)} of today's price, and a "
        "replacement's unused life is credited at the end. Wear is paid for in these ways only, "
        "and is not also deducted from the gain."
    )


def _fade(terms: Mapping[str, Any]) -> str:
    if terms["capacity_fade"] is not None:
        return f"by {percent(terms['capacity_fade'], 0)} over the cells' life"
    if terms["warranty_capacity"]:
        return (
            f"which follows the warranty's curve at {number(terms['warranty_cycles_per_year'])} "
            "cycles a year, and falls faster or slower with more or fewer"
        )
    return "which fades with time and use as in BLAST-Lite's model of a large LFP cell at 25 °C"


def _income(column: str, markets: Collection[str]) -> str:
    name = column.removeprefix(INCOME).removesuffix(ESTIMATE)
    name = name if name in markets else source_name(name)
    return f"{name}\n{'estimate' if column.endswith(ESTIMATE) else 'gain'}"


def _amounts(years: pd.DataFrame, headings: Mapping[str, str]) -> dict[str, list[str]]:
    """Those of the columns that have any money in them."""
    return {
        heading: [rough(amount) if round(amount) else "" for amount in years[column]]
        for column, heading in headings.items()
        if column in years and years[column].round().any()
    }


def _table(title: str, years: pd.DataFrame, columns: Mapping[str, list[str]], note: str) -> Table:
    rows = list(zip(map(str, years["year"]), *columns.values(), strict=True))
    return Table(title, ["Year\n", *columns], rows, note, text_columns=0)
