"""Columns that a table has, and that nothing reads."""

import difflib
from collections.abc import Collection, Sequence
from itertools import chain

from market.issues import forecast_of
from market.known import is_forecast
from market.reading.text import tidy
from market.table import NAMED, SUPPLIED
from simulator.config.root import Config

_NAMED_AT_MOST = 20


def unused_columns(config: Config, columns: Collection[str], also: Sequence[str]) -> list[str]:
    """Warnings that name them. The command in hand `also` reads some columns of its own."""
    known = [*NAMED, *chain(*SUPPLIED.values()), *(each.column for each in config.generators())]
    known += [stage.price_column for stage in config.stages()]
    for stage in config.markets().reserves:
        known += [stage.mean_price_column, stage.energy_price_column, stage.activation_column]
    known += retail.columns if (retail := config.retail_tariff()) else ()
    values = (contract.market_value for contract in config.contracts.per_mwh(grid_charging=False))
    used = {*known, *also, *(value.weighted_by for value in values if value)}
    unused = [name for name in columns if name not in used and not is_forecast(forecast_of(name))]
    # A market that is left out is no slip of the pen.
    of_markets = [
        name
        for name in unused
        if name.startswith(("price_", "activation_"))
        and not difflib.get_close_matches(name, {*known} - {*columns}, 1, 0.85)
    ]
    others = [
        f"{name} (the nearest known name is {difflib.get_close_matches(name, known, 1, 0)[0]})"
        for name in unused[: _NAMED_AT_MOST + len(of_markets)]
        if name not in of_markets
    ]
    warnings = []
    if others:
        more = len(unused) - len(of_markets) - len(others)
        warnings.append(
            f"Nothing uses {tidy(', '.join(others))}{f' and {more} more' * bool(more)}. Forecasts "
            "learn only from columns with _forecast in their names."
        )
    if of_markets:
        warnings.append(
            f"Nothing uses {tidy(', '.join(of_markets))}. A market is traded only if "
            "market.intraday or market.reserve names it."
        )
    return warnings
