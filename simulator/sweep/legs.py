"""A backtest's contracts, taken apart into what they fix and what follows prices.

With these, a line can be settled again at other prices, with the dispatch unchanged.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from market.arrays import Floats
from market.billing import OptimiserShare, periods
from market.contracts import Contract
from market.stages import DAY_AHEAD
from market.tariff import Rates, Span
from simulator.data.inputs import Inputs
from simulator.finance.income import Leg
from simulator.results.days import by_source


def legs_of(inputs: Inputs, ledger: pd.DataFrame) -> dict[str, list[Leg]]:
    """By the name of a line, over the whole period."""
    if inputs.config.retail:
        return {}
    known, price = inputs.record.in_hindsight(), ledger["price_da"].to_numpy()
    tariff, span = inputs.config.tariff().settled(known, inputs.rows), Span.of(known, inputs.rows)
    # At a rate of 1 wherever it is in force, a contract pays the MWh that it covers.
    in_force = {
        c.name: span.inner(np.where(c.lapsed(span.around, known.timeline.step_h), 0.0, c.share))
        for c in tariff.contracts
    }
    produced_mwh = (ledger["available_mwh"] - ledger["curtailed_mwh"]).to_numpy()
    battery_mwh = ledger["battery_mwh"].to_numpy()
    load_mwh = np.asarray(ledger.get("load_mwh", 0.0))
    covered_mwh = (
        replace(tariff, peak=None, optimiser=None)
        .settle({}, produced_mwh, battery_mwh, Rates(price, price, in_force), load_mwh=load_mwh)
        .extras
    )
    legs = {
        c.name: list(_per_mwh(c, covered_mwh[c.name], tariff.references.get(c.name, price)))
        for c in tariff.contracts
    }
    if "auxiliary_mwh" in ledger:
        legs["auxiliary"] = [Leg(-ledger["auxiliary_mwh"] @ price, 0.0, ((DAY_AHEAD.name, 1.0),))]
    if tariff.optimiser:
        legs["optimiser"] = list(_shared(tariff.optimiser, inputs, ledger))
    return legs


def _per_mwh(contract: Contract, covered_mwh: Floats, reference: Floats) -> Iterator[Leg]:
    strike = contract.strike_per_mwh
    if contract.one_sided:
        for value in np.unique(reference).tolist():
            mwh = float(covered_mwh[reference == value].sum())
            yield Leg(mwh, strike, ((DAY_AHEAD.name, -value),), one_sided=True)
        return
    yield Leg(float(covered_mwh.sum()), strike)
    if contract.reference:
        yield Leg(-float(covered_mwh @ reference), 0.0, ((DAY_AHEAD.name, 1.0),))


def _shared(contract: OptimiserShare, inputs: Inputs, ledger: pd.DataFrame) -> Iterator[Leg]:
    """What the owner has beyond each period's revenue M: −s M, and what a floor adds to that."""
    further = [stage.name for stage in inputs.config.markets().further]
    parts = by_source(inputs, ledger).filter([*further, "import_charges", "peak_charges"])
    parts[DAY_AHEAD.name] = ledger["price_da"] * ledger["battery_mwh"]
    share = contract.share
    for period in periods(inputs.timeline, inputs.rows, contract.term):
        own = parts.iloc[period.part]
        revenue = tuple((str(name), float(total)) for name, total in own.sum().items())
        if contract.floor_per_year is None:
            yield Leg(-share, 0.0, revenue, one_sided=True)
            continue
        floor = contract.floor(len(own) * inputs.timeline.step_h)
        unshared = floor * contract.above_floor
        yield Leg(-share, -unshared, revenue)
        kept = tuple((name, (share - 1) * total) for name, total in revenue)
        yield Leg(1.0, floor - share * unshared, kept, one_sided=True)
