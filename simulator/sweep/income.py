"""A backtest's money by source, in parts that can rise or fall apart from one another.

The summary's `income` is gross: energy sold day-ahead and bought back intraday is a large sum in
both. Here day-ahead has all that was delivered, at its price, and every other market has only what
it paid beyond that price. Scaling one part is then scaling one spread, with the dispatch unchanged.
"""

import pandas as pd

from controller.reserve import activation
from market.stages import DAY_AHEAD
from simulator.data.inputs import Inputs
from simulator.results.cash import added, extras


def net_income(inputs: Inputs, ledger: pd.DataFrame) -> dict[str, float]:
    """The parts add up to revenue and extras."""
    markets = inputs.config.markets()
    traded_mwh = {stage.name: ledger[stage.ledger_column] for stage in markets.further}
    for stage in markets.reserves:
        called = activation(inputs.record, stage, inputs.rows)
        traded_mwh[stage.name] = traded_mwh[stage.name] * called * inputs.timeline.step_h
    parts = added(ledger, traded_mwh)
    first = [DAY_AHEAD.name, *traded_mwh]
    parts = pd.concat([parts[first], parts.drop(columns=first), extras(ledger)], axis=1)
    return {name: float(column.sum()) for name, column in parts.items()}
