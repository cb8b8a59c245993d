"""A battery's years, as the reports of `size` and `value` both show them."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from simulator.finance.income import ESTIMATE, INCOME
from simulator.results.reliability import further_markets
from simulator.results.report.page import Headline, Table
from simulator.wording import (
    MISSING,
    battery_price,
    counted,
    money,
    number,
    percent,
    rough,
    source_name,
)

_COSTS = {
    "running_cost": "Running\ncost",
    "investment": "Investment\n",
    "replacement": "New\ncells",
    "augmentation": "Added\ncells",
    "unused_life": "Unused\nlife",
}
_FUNDING = {
    "tax": "Tax\n",
    "loan": "Loan\n",
    "interest": "Interest\n",
    "repayment": "Repayment\n",
    "replacement_reserve": "Reserve\nfor cells",
    "equity_cash_flow": "To the\nowner",
}


def tables(folder: Path, summary: Mapping[str, Any]) -> Iterator[Table]:
    if (folder / "cash_flows.csv").exists():  # The first release wrote none.
        yield from _tables(folder / "cash_flows.csv", summary)
    if "project" in summary:
        for table in _tables(folder / "project_cash_flows.csv", summary):
            yield replace(table, title=f"The whole project: {table.title.lower()}", folded=True)


def _tables(file: Path, summary: Mapping[str, Any]) -> Iterator[Table]:
    years = pd.read_csv(file)
    markets = further_markets(summary["config"]["market"])
    note = f"In {summary['currency']}, in {_money(summary)}; {file.name} has them unrounded."
    lines = {
        column: _income(column, markets) for column in years if column.startswith(INCOME)
    } | _COSTS
    lines |= {"cash_flow": "Cash\nflow", "present_value": "Present\nvalue"}
    capacity = {"Capacity\nyear's mean": [percent(part) for part in years["capacity"]]}
    sources = " Day-ahead has all energy at its price; other markets have what they add to that."
    if summary["config"].get("retail"):
        sources = " Income is what the battery saves on each part of the bill."
    yield _table("Cash flow by year", years, capacity | _amounts(years, lines), note + sources)
    if "equity_cash_flow" in years:
        columns = _amounts(years, {"cash_flow": "Cash\nflow"} | _FUNDING)
        if "debt_cover" in years:
            columns["Debt\ncover"] = [number(cover, 2) for cover in years["debt_cover"]]
        yield _table("Tax and debt by year", years, columns, note)


def rate_of_return(fraction: float | None) -> str:
    return percent(fraction).replace(MISSING, "none")


def years_to_pay(years: float | None) -> str:
    return number(years, 1) if years is not None and math.isfinite(years) else "never"


def _money(summary: Mapping[str, Any]) -> str:
    return (
        "the money of each year"
        if summary["config"]["economics"].get("nominal")
        else "today's prices"
    )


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
        f"{_money(summary)}, before tax, discounted at {percent(terms['discount_rate'])} over "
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
    yield " ".join(_further_terms(terms, currency))


def _further_terms(terms: Mapping[str, Any], currency: str) -> Iterator[str]:
    yield f"The battery is available {percent(terms.get('availability', 1))} of the time."
    if level := terms.get("augment_below"):
        yield f"Cells are added before capacity falls below {percent(level, 0)}."
    for key, name in (("toll", "A toll"), ("capacity_payment", "A capacity market")):
        if keys := terms.get(key):
            yield (
                f"{name} pays {money(keys['per_mw_year'], currency)} a year for "
                f"{percent(keys['share'], 0)} of each MW that lasts {keys['hours']:g} hours, over "
                f"{counted(keys['years'] or terms['project_years'], 'year')}. The NPV has that "
                "payment; the gain a year does not."
            )
    if terms.get("inflation") and "indexed" in terms:
        but = f", but for {', '.join(terms['indexed'])}" if terms["indexed"] else ""
        yield (
            f"Market prices and costs rise by {percent(terms['inflation'])} a year. What contracts "
            f"fix does not{but}."
        )


def _fade(terms: Mapping[str, Any]) -> str:
    if terms["capacity_fade"] is not None:
        return f"by {percent(terms['capacity_fade'], 0)} over the cells' life"
    if terms["warranty_capacity"]:
        cycles = terms["warranty_cycles_per_year"]
        faster = f", and falls faster above {number(cycles)} cycles a year" if cycles else ""
        return f"which follows the warranty's curve{faster}"
    return "which fades with time and use as in BLAST-Lite's model of a large LFP cell at 25 °C"


def _income(column: str, markets: Collection[str]) -> str:
    name = column.removeprefix(INCOME).removesuffix(ESTIMATE)
    name = name if name in markets else source_name(name)
    return f"{name}\n{'estimate' if column.endswith(ESTIMATE) else 'income'}"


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
