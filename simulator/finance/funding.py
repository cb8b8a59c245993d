"""Tax and debt: from a project's cash flows to those of its owner.

Write-offs, losses carried forward and a loan are fixed in the money of their day, so all here is.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from market.arrays import Floats
from simulator.config.economics import EconomicsSection
from simulator.finance.discounting import capital_recovery_factor, irr, npv


class Funding(NamedTuple):
    """By year from 0. Costs are positive here."""

    cash_flow: Floats
    written_off: Floats
    profit: Floats  # before interest
    tax_without_debt: Floats
    covered: Floats  # purchases that the reserve pays for
    deposit: Floats  # into the reserve
    before_tax: Floats  # what is left for tax and the lender
    affordable: Floats  # the debt service that the target cover allows
    loan: Floats
    interest: Floats
    service: Floats  # interest and repayment
    tax: Floats

    @property
    def equity_cash_flow(self) -> Floats:
        return self.cash_flow + self.covered - self.deposit - self.tax + self.loan - self.service

    def cover(self, more_income: Floats | float = 0.0, tax_rate: float = 0.0) -> Floats:
        """NaN where nothing is due. Interest is due even in a year that cannot bear it.

        A rise of income is taxed, and a fall is not credited with any saving.
        """
        due = np.maximum(self.service, self.interest)
        more = more_income - tax_rate * np.maximum(more_income, 0)
        return (self.before_tax - self.tax + more) / np.where(due > 0.005, due, np.nan)

    def columns(self, terms: EconomicsSection, to_nominal: Floats) -> dict[str, Floats]:
        """The cash-flow table's further columns, if there is tax or debt."""
        if not terms.tax_rate and not terms.debt_fraction:
            return {}
        columns: dict[str, Floats] = {}
        if terms.tax_rate:
            columns["cash_flow_after_tax"] = self.cash_flow - self.tax_without_debt
            columns["tax"] = -self.tax
        if terms.debt_fraction:
            columns |= {"loan": self.loan, "interest": -self.interest}
            columns["repayment"] = self.interest - self.service
            columns["replacement_reserve"] = self.covered - self.deposit
        columns["equity_cash_flow"] = self.equity_cash_flow
        columns = {name: column / to_nominal for name, column in columns.items()}
        return columns | ({"debt_cover": self.cover()} if terms.debt_fraction else {})


def fund(
    terms: EconomicsSection, cash_flow: Floats, bought: Floats, credit: Floats, contracted: Floats
) -> Funding:
    """`cash_flow` has what is `bought` of equipment, and a `credit` that serves no debt.

    `contracted` is the part of each year's income that is fixed.
    """
    year = np.arange(len(cash_flow))
    in_term = (year > 0) & (year <= terms.loan_years)
    written_off = _written_off(bought, terms.depreciation_years)
    profit = cash_flow + bought - written_off
    tax_without_debt = _tax(profit, terms.tax_rate)
    covered = bought * in_term * bool(terms.replacement_reserve and terms.debt_fraction)
    deposit = _deposits(covered)
    before_tax = (cash_flow - credit + covered - deposit) * (year > 0)
    loan, affordable = terms.debt_fraction * bought[0], np.zeros(len(year))
    if target := terms.target_debt_cover:
        # Sized on the tax that would be due without it, the loan does not depend on itself.
        part = contracted / (terms.contracted_debt_cover or target) + (1 - contracted) / target
        affordable = np.maximum(before_tax - tax_without_debt, 0) * part * in_term
        loan = min(loan, most := npv(terms.debt_rate, affordable))
        service = affordable * (loan / most if most else 0.0)
    else:
        service = loan * capital_recovery_factor(terms.debt_rate, terms.loan_years) * in_term
    owed = np.array([npv(terms.debt_rate, np.append(0.0, service[each:])) for each in year])
    interest = terms.debt_rate * owed * in_term
    return Funding(
        cash_flow,
        written_off,
        profit,
        tax_without_debt,
        covered,
        deposit,
        before_tax,
        affordable,
        loan * (year == 0),
        interest,
        service,
        _tax(profit - interest, terms.tax_rate),
    )


def returns_to_owner(table: pd.DataFrame, discount_rate: float) -> dict[str, float]:
    """The figures that a cash-flow table's tax and debt add."""
    figures = {}
    if "cash_flow_after_tax" in table:
        figures["npv_after_tax"] = npv(discount_rate, table["cash_flow_after_tax"].to_numpy())
    if "equity_cash_flow" in table:
        figures["equity_irr"] = irr(table["equity_cash_flow"].to_numpy())
    if "debt_cover" in table:
        cover = table["debt_cover"].dropna()
        figures["loan"] = float(table["loan"].iloc[0])
        figures["mean_debt_cover"] = float(cover.mean()) if len(cover) else math.nan
        figures["lowest_debt_cover"] = float(cover.min())
    return figures


def _deposits(purchases: Floats) -> Floats:
    """Each year, the least level saving that is enough for every purchase to come."""
    needed, deposits = purchases.cumsum(), np.zeros(len(purchases))
    for year in range(1, len(purchases)):
        lacking = needed[year:] - deposits.sum()
        deposits[year] = max((lacking / np.arange(1, len(lacking) + 1)).max(), 0)
    return deposits


def _written_off(bought: Floats, years: int) -> Floats:
    """In equal parts from the year after each purchase. What is left goes in the last year."""
    parts = np.convolve(bought, np.append(0.0, np.full(years, 1 / years)))
    return np.append(parts[: len(bought) - 1], parts[len(bought) - 1 :].sum())


def _tax(profit: Floats, rate: float) -> Floats:
    """Losses are carried forward: tax is due whenever the profit so far reaches a new high."""
    return rate * np.diff(np.maximum.accumulate(np.maximum(profit.cumsum(), 0)), prepend=0)
