"""A ledger's money, summed in one way for summaries, studies and reports."""

from collections.abc import Mapping

import pandas as pd

# The columns that stand outside `revenue`, one for each of a `Statement`'s extras. A ledger and
# its summary always have the first, and the others where the config sets them.
EXTRAS = (
    *("premium", "ppa", "cfd", "sliding_premium"),
    *("import_charges", "peak_charges", "optimiser", "compensation"),
)
# With further markets, the columns that begin so add up to `revenue`.
INCOME = "income_"
# On a retail tariff, the columns that begin so add up to the bill, which is less `revenue`.
BILL = "bill_"


def bill(ledger: pd.DataFrame) -> pd.DataFrame:
    """The bill by its parts. It has no columns for a site in the markets."""
    return ledger.filter(regex=f"^{BILL}").rename(columns=lambda name: name.removeprefix(BILL))


def income(ledger: pd.DataFrame) -> pd.DataFrame:
    """`revenue` by its source. It has no columns for the day-ahead auction alone."""
    return ledger.filter(regex=f"^{INCOME}").rename(columns=lambda name: name.removeprefix(INCOME))


def added(ledger: pd.DataFrame, traded_mwh: Mapping[str, pd.Series]) -> pd.DataFrame:
    """`revenue` by source, such that a position which is unwound inflates none of them.

    Day-ahead has all that was delivered, at its price. Each later market has what it paid beyond
    that price for the energy traded or called in it, and so has imbalance.
    """
    price, settled = ledger["price_da"], income(ledger)
    moved = settled["day_ahead"] - price * ledger["bid_mwh"] if len(settled.columns) else 0.0
    parts = settled.assign(day_ahead=price * ledger["delivered_mwh"] + moved, imbalance=0.0)
    for name, energy_mwh in traded_mwh.items():
        parts[name] -= price * energy_mwh
    return parts.assign(imbalance=ledger["revenue"] - parts.sum(axis=1))


def penalty(ledger: pd.DataFrame) -> pd.Series:
    """How much less each interval's imbalance earned than it would have day-ahead."""
    imbalance_mwh = ledger["imbalance_mwh"]
    if f"{INCOME}imbalance" in ledger:  # Its price may have moved.
        return imbalance_mwh * ledger["price_da"] - ledger[f"{INCOME}imbalance"]
    price = ledger["price_surplus"].where(imbalance_mwh > 0, ledger["price_shortfall"])
    return imbalance_mwh * (ledger["price_da"] - price)


def extras(ledger: pd.DataFrame) -> pd.DataFrame:
    return ledger[[name for name in EXTRAS if name in ledger]]
