"""A project's years as spreadsheet rows: `Project` and `fund` once more, in the money of the day.

In a formula, `{key}` stands for the `Cells` of that row. Other names are those of the inputs.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from market.arrays import Floats
from simulator.finance.income import VARIABLE, Source
from simulator.finance.project import Project
from simulator.wording import source_name


class Row(NamedTuple):
    """`values` are ours, for viewers that calculate nothing. Year 0 and the last may differ."""

    key: str
    label: str
    formula: str
    values: Floats
    style: str = "money"
    first: str | None = None
    last: str | None = None


class Terms(NamedTuple):
    """Formulas for a source: a year's income in today's prices, and what contracts fix of it."""

    income: str
    contracted: str
    path: str


_SCALES = {
    "battery": (
        "Battery's income, as a part of the first",
        "{merchant}*{capacity}*availability*income_factor",
    ),
    "plant": (
        "Plant's income, as a part of the first",
        "{flat}*(1-plant_fade)^({year}-1)*income_factor",
    ),
    "toll": (
        "Part of the toll that is paid",
        "{tolled}*MIN(availability/guaranteed_availability,1)",
    ),
    "capacity_payment": ("Part of the capacity payment that is paid", "{paid}*availability"),
}


def label_of(source: Source) -> str:
    name = source.name if source.kind else source_name(source.name)
    return (
        f"{'Plant' if source.basis == 'plant' else 'Battery'}: {name}"
        + ", estimate" * source.estimate
    )


def sections(
    project: Project, terms: Mapping[Source, Terms], bad_year: tuple[str, float] | None
) -> dict[str, list[Row]]:
    """`bad_year` is the name and the value of the factor on income at P90."""
    return {
        "Timing and scale": list(_scales(project)),
        "Cash flow before tax and debt": [*_income(project, terms), *_costs(project)],
        "Tax as if there were no debt": list(_tax(project)),
        "Reserve for new cells": list(_reserve(project)),
        "Debt": list(_debt(project, bad_year)),
        "Returns, in the money of the results": list(_returns(project)),
    }


def _scales(project: Project) -> Iterator[Row]:
    year, scales = np.arange(len(project.price_index)), project.scales
    yield Row("flat", "In operation", "IF({year}>0,1,0)", scales["flat"], "plain")
    in_term = scales["flat"] * (year <= project.terms.loan_years)
    yield Row("term", "In the loan's term", "{flat}*IF({year}<=debt_years,1,0)", in_term, "plain")
    yield Row("index", "Price index", "(1+inflation)^{year}", project.price_index, "ratio")
    for basis in dict.fromkeys(source.basis for source in project.all_sources):
        if basis in _SCALES:
            yield Row(basis, *_SCALES[basis], scales[basis], "percent")


def _income(project: Project, terms: Mapping[Source, Terms]) -> Iterator[Row]:
    keys: list[str] = []
    variable, contracted = [], []
    for source, values in zip(project.all_sources, project.income, strict=True):
        if own := terms.get(source):
            keys.append(key := f"income{len(keys)}")
            along = f"*{{{own.path}}}*{{{source.basis}}}*{{index}}"
            yield Row(key, label_of(source), f"({own.income}){along}", values * project.to_nominal)
            variable += [key] * (source.basis in VARIABLE)
            contracted += [own.contracted + along] * bool(own.contracted)

    def added(rows: list[str]) -> str:
        return "+".join(f"{{{key}}}" for key in rows) or "0"

    income = np.sum(project.income, axis=0) * project.to_nominal
    yield Row("income", "Income", added(keys), income, "total")
    yield Row(
        "variable",
        "  of which depends on prices or output",
        added(variable),
        project.variable_income * project.to_nominal,
    )
    share = f"IF({{income}}>0,MAX(0,MIN(1,({'+'.join(contracted) or 0})/{{income}})),0)"
    yield Row(
        "contracted", "  share that contracts fix", share, project.contracted_share, "percent"
    )


def _costs(project: Project) -> Iterator[Row]:
    battery = "(1000*(cost_per_kwh*energy_mwh+cost_per_kw*power_mw)+fixed_cost)"
    investment, running = battery, f"running_cost_fraction*{battery}"
    if project.plant_mw:
        investment += "+1000*plant_cost_per_kw*plant_mw"
        running += "+plant_running_cost_fraction*1000*plant_cost_per_kw*plant_mw"
    cells = "*1000*cost_per_kwh*energy_mwh*replacement_cost_fraction*{index}"
    for key, label, formula in (
        ("running_cost", "Running cost", f"-({running})*{{flat}}*{{index}}"),
        ("investment", "Investment", f"-({investment})*(1-{{flat}})"),
        ("replacement", "Replacement", "-{replaced}" + cells),
        ("augmentation", "Augmentation", "-{added}" + cells),
        ("unused_life", "Unused life of the last cells", "{unused}" + cells),
    ):
        yield Row(key, label, formula, project.costs[key] * project.to_nominal)
    total = "{income}+{running_cost}+{investment}+{replacement}+{augmentation}+{unused_life}"
    yield Row("cash_flow", "Cash flow", total, project.funding.cash_flow, "total")


def _taxed(key: str, label: str, profit: str, profits: Floats, tax: Floats) -> Iterator[Row]:
    """Losses are carried forward: tax is due whenever the profit so far reaches a new high."""
    so_far = f"{key}_base"
    formula = f"{{{so_far}:before}}+{profit}"
    yield Row(so_far, "Taxable profit so far", formula, profits.cumsum(), first="0")
    rise = f"MAX({{{so_far}:so_far}})-MAX({{{so_far}:earlier}})"
    yield Row(key, label, f"tax_rate*({rise})", tax, first="0")


def _tax(project: Project) -> Iterator[Row]:
    funding = project.funding
    bought = funding.profit + funding.written_off - funding.cash_flow
    yield Row("bought", "Equipment bought", "-({investment}+{replacement}+{augmentation})", bought)
    recent = "({year:all}<{year})*({year:all}>={year}-depreciation_years)"
    yield Row(
        "written_off",
        "Written off",
        f"SUMPRODUCT({{bought:all}}*{recent})/depreciation_years",
        funding.written_off,
        last="SUM({bought:all})-SUM({written_off:earlier})",
    )
    yield Row(
        "profit", "Profit before interest", "{cash_flow}+{bought}-{written_off}", funding.profit
    )
    yield from _taxed(
        "bare_tax", "Tax without debt", "{profit}", funding.profit, funding.tax_without_debt
    )


def _reserve(project: Project) -> Iterator[Row]:
    funding = project.funding
    covered = "{bought}*{term}*IF(debt_fraction>0,replacement_reserve,0)"
    yield Row("covered", "Paid from the reserve", covered, funding.covered)
    yield Row("needed", "Paid from it so far", "SUM({covered:so_far})", funding.covered.cumsum())
    level = "({needed:rest}-SUM({deposit:earlier}))/({year:rest}-{year}+1)"
    formula = f"MAX(0,SUMPRODUCT(MAX({level})))"
    yield Row("deposit", "Paid into the reserve", formula, funding.deposit, first="0")


def _debt(project: Project, bad_year: tuple[str, float] | None) -> Iterator[Row]:
    funding = project.funding
    cash = "({cash_flow}-{unused_life}+{covered}-{deposit})*{flat}"
    yield Row("cash", "Cash for tax and debt service", cash, funding.before_tax)
    fixed = "IF(contracted_debt_cover>0,contracted_debt_cover,target_debt_cover)"
    part = f"({{contracted}}/{fixed}+(1-{{contracted}})/target_debt_cover)"
    affordable = f"IF(target_debt_cover>0,MAX({{cash}}-{{bare_tax}},0)*{part}*{{term}},0)"
    yield Row("affordable", "Service that the target cover allows", affordable, funding.affordable)
    most, cap = "NPV(debt_rate,{affordable:later})", "debt_fraction*{bought}"
    loan = f"IF(target_debt_cover>0,MIN({cap},{most}),{cap})"
    yield Row("loan", "Loan", "0", funding.loan, first=loan)
    sculpted = f"IF({most}>0,{{affordable}}*SUM({{loan:all}})/{most},0)"
    annuity = "PMT(debt_rate,debt_years,-SUM({loan:all}))*{term}"
    service = f"IF(target_debt_cover>0,{sculpted},{annuity})"
    yield Row("service", "Debt service", service, funding.service)
    interest = "debt_rate*{owed:before}*{term}"
    yield Row("interest", "  of which interest", interest, funding.interest, first="0")
    owed = (funding.loan + funding.interest - funding.service).cumsum()
    formula = "{owed:before}+{interest}-{service}"
    yield Row("owed", "Owed at the year's end", formula, owed, first="{loan}")
    profits = funding.profit - funding.interest
    yield from _taxed("tax", "Tax", "{profit}-{interest}", profits, funding.tax)
    due = "MAX({service},{interest})"
    cover = f'IF({due}>0.005,({{cash}}-{{tax}}%s)/{due},"")'
    yield Row("cover", "Debt cover", cover % "", funding.cover(), "ratio")
    if bad_year:
        name, factor = bad_year
        more, formula = (factor - 1) * project.variable_income, f"({name}-1)*{{variable}}"
        values = funding.cover(more * project.to_nominal, project.terms.tax_rate)
        formula = cover % f"+{formula}-tax_rate*MAX({formula},0)"
        yield Row("cover_p90", "Debt cover in a P90 year", formula, values, "ratio")


def _returns(project: Project) -> Iterator[Row]:
    funding, equity = project.funding, "{cash_flow}+{covered}-{deposit}-{tax}+{loan}-{service}"
    after_tax = funding.cash_flow - funding.tax_without_debt
    for key, label, formula, values in (
        ("before_tax", "Before tax and debt", "{cash_flow}", funding.cash_flow),
        ("after_tax", "After tax", "{cash_flow}-{bare_tax}", after_tax),
        ("equity", "To the owner", equity, funding.equity_cash_flow),
    ):
        formula = f"({formula})/IF(in_nominal_money,1,{{index}})"
        yield Row(key, label, formula, values / project.to_nominal, "total")
