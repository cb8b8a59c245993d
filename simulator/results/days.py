"""A backtest's money by day and by source, in parts that can rise or fall apart from one another.

The summary's `income` is gross: energy sold day-ahead and bought back intraday is a large sum in
both. Here day-ahead has all that was delivered, at its price, and every other market has only what
it paid beyond that price. Scaling one part is then scaling one spread, with the dispatch unchanged.
"""

import numpy as np
import pandas as pd

from controller.reserve import activation
from market.billing import Term, periods
from market.stages import DAY_AHEAD
from simulator.data.inputs import Inputs
from simulator.results.cash import added, bill, extras


def by_source(inputs: Inputs, ledger: pd.DataFrame) -> pd.DataFrame:
    """A row an interval. The parts add up to revenue and extras."""
    if retail := inputs.config.retail_tariff():
        # A period's peak is one event, and would look far surer if it were spread over the days.
        paid, lumps = bill(ledger), np.zeros(len(ledger))
        term: Term = "year" if retail.has_yearly_peak else "month"
        for *_, part in periods(inputs.timeline, inputs.rows, term):
            lumps[(part.start + part.stop) // 2] = paid["peaks"].iloc[part].sum()
        return 0.0 - paid.assign(peaks=lumps)
    markets = inputs.config.markets()
    traded_mwh = {stage.name: ledger[stage.ledger_column] for stage in markets.further}
    for stage in markets.reserves:
        called = activation(inputs.record, stage, inputs.rows)
        traded_mwh[stage.name] = traded_mwh[stage.name] * called * inputs.timeline.step_h
    parts = added(ledger, traded_mwh)
    first = [DAY_AHEAD.name, *traded_mwh]
    return pd.concat([parts[first], parts.drop(columns=first), extras(ledger)], axis=1)


def by_day(
    inputs: Inputs, ledger: pd.DataFrame, initial_mwh: float
) -> tuple[pd.DataFrame, pd.Series]:
    """Each local day's cash by source, and the MWh that went in and out of storage."""
    days = inputs.timeline.local_times(inputs.rows).tz_localize(None).normalize()
    moved_mwh = pd.Series(np.abs(np.diff(ledger["stored_mwh"], prepend=initial_mwh)))
    return by_source(inputs, ledger).groupby(days).sum(), moved_mwh.groupby(days).sum()
