"""A sizing's price years, scenarios and whole project. An earlier release's folder has none."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from simulator.results.report.cash_flows import rate_of_return, years_to_pay
from simulator.results.report.page import Table
from simulator.wording import battery_size, counted, number, percent, rough

Columns = dict[str, tuple[str, Callable[[Any], str]]]


def tables(folder: Path, summary: Mapping[str, Any]) -> Iterator[Table]:
    if "gain_p90" in summary["best"]:
        yield _price_years(folder, summary)
    if summary.get("scenarios"):
        yield _scenarios(summary)
    if "project" in summary:
        yield _whole_project(summary)


def _cover(value: float | None) -> str:
    return number(value, 2)


def _cells(figures: Mapping[str, Any], columns: Columns) -> list[str]:
    return [written(figures[key]) if key in figures else "" for key, written in columns.values()]


def _outcome(summary: Mapping[str, Any], whose: str = "") -> Columns:
    columns: Columns = {
        f"{whose}NPV\n{summary['currency']}": ("npv", rough),
        f"{whose}IRR\n": ("irr", rate_of_return),
    }
    if "lowest_debt_cover" in summary["best"]:
        columns[f"{whose or 'Debt '}cover\nlowest"] = "lowest_debt_cover", _cover
    return columns


def _price_years(folder: Path, summary: Mapping[str, Any]) -> Table:
    best = summary["best"]
    columns: Columns = {
        "Weight\n": ("weight", lambda part: percent(part, 0)),
        f"Gain a year\n{summary['currency']}": ("gain_per_year", rough),
        **_outcome(summary),
    }
    years = pd.read_csv(folder / "price_years.csv", dtype={"year": str, "strategy": str})
    sizes = years[["battery.energy_mwh", "battery.power_mw"]]
    is_best = ((sizes - [best["energy_mwh"], best["power_mw"]]).abs() < 1e-9).all(axis=1)
    years = years[is_best & (years["strategy"] == best["strategy"])]
    rows = [[row["year"], *_cells(row, columns)] for row in years.to_dict("records")]
    life = {"gain_per_year": best["gain_p90"], "npv": best["npv_p90"]}
    one = {"gain_per_year": best["gain_p90_one_year"]}
    if "lowest_debt_cover_p90" in best:
        one["lowest_debt_cover"] = best["lowest_debt_cover_p90"]
    for label, figures in (
        ("P50", best),
        ("P90, project's mean", life),
        ("P90, any one year", one),
    ):
        rows.append([label, *_cells(figures, columns)])
    note = (
        "A year's NPV is as if all were like it. P50 is the weighted mean. P90 is exceeded nine "
        f"times in ten, if years to come are drawn like these: by Student's t, which allows for "
        f"there being only {counted(len(years), 'year')}."
    )
    title = f"{battery_size(best['energy_mwh'], best['power_mw'])} by price year"
    return Table(title, ["Prices of\n", *columns], rows, note, best=len(years))


def _scenarios(summary: Mapping[str, Any]) -> Table:
    columns = _outcome(summary)
    of_project = _outcome(summary, "Project ") if "project" in summary else {}
    base = summary["best"] | {"project": summary.get("project")}
    rows = [
        [name, *_cells(figures, columns), *_cells(figures.get("project") or {}, of_project)]
        for name, figures in (("As sized", base), *summary["scenarios"].items())
    ]
    note = "The same battery and the same loan under other prices."
    return Table("Scenarios", ["Scenario\n", *columns, *of_project], rows, note, best=0)


def _whole_project(summary: Mapping[str, Any]) -> Table:
    currency, whole = summary["currency"], summary["project"]
    lines: Columns = {
        f"Investment, {currency}": ("investment", rough),
        f"NPV, {currency}": ("npv", rough),
        f"NPV at P90, {currency}": ("npv_p90", rough),
        "IRR": ("irr", rate_of_return),
        "Payback, years": ("payback_years", years_to_pay),
        f"NPV after tax, {currency}": ("npv_after_tax", rough),
        "Equity IRR": ("equity_irr", rate_of_return),
        f"Loan, {currency}": ("loan", rough),
        "Lowest debt cover": ("lowest_debt_cover", _cover),
        "Mean debt cover": ("mean_debt_cover", _cover),
        "Lowest cover in a P90 year": ("lowest_debt_cover_p90", _cover),
        "Contracted income, year 1": ("contracted_share", lambda part: percent(part, 0)),
    }
    lines = {label: line for label, line in lines.items() if line[0] in whole}
    cases = (_cells(figures, lines) for figures in (summary["plant"], summary["best"], whole))
    terms = summary["config"]["economics"]
    note = (
        f"The plant costs {number(terms['plant_cost_per_kw'])} {currency} per kW, and its income "
        f"fades by {percent(terms['plant_fade'])} a year. Each column is taxed and financed "
        "on its own."
    )
    if "npv_p90" in whole:
        note += (
            f" P90 also allows for {percent(terms['yield_uncertainty'], 0)} of error in the yield."
        )
    headings = ["", "Plant alone", "Battery adds", "Together"]
    return Table("The whole project", headings, list(zip(lines, *cases, strict=True)), note)
