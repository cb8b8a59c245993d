"""From a config and its data to the record that a command runs on."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd

from market.calendar import Timeline
from market.errors import InputError
from market.generators import solar_columns
from market.known import Record
from market.table import (
    IMBALANCE_PRICES,
    LOAD,
    MEASURED,
    POWERS,
    fill_short_holes,
    in_layout,
    scale_prices,
    timeline_of,
)
from simulator.config.loading import load_config
from simulator.config.root import Config
from simulator.data.blocks import with_whole_blocks
from simulator.data.cautions import cautions_about
from simulator.data.contracts import check_contracts, provisional_values
from simulator.data.generators import at_plant, with_total
from simulator.data.late_forecasts import untimed_forecasts
from simulator.data.markets import check_columns, check_rules, with_scaled_markets
from simulator.data.period import HISTORY_DAYS, check_coverage, chosen_period
from simulator.data.publications import publications, stated_under
from simulator.data.quote import check_quote
from simulator.data.sites import (
    backtest_columns,
    check_retail,
    check_site,
    site_strategies,
    with_metered_load,
)
from simulator.data.sources import Roles, load_table
from simulator.data.stand_ins import (
    is_battery_alone,
    spread_assumption,
    typical_year_assumption,
    with_assumed_spread,
    with_no_output,
)
from simulator.data.supplied_forecasts import check_trusted, forecast_warnings
from simulator.data.synthetic import synthetic_table
from simulator.data.unused import unused_columns


@dataclass(frozen=True)
class Inputs:
    """`config` and `table` are what a result folder keeps; together they repeat the run."""

    config: Config
    table: pd.DataFrame
    record: Record
    first_day: date
    last_day: date
    filled: dict[str, int]
    warnings: list[str]
    # Those of the warnings that say what stands in for data. A report shows them first.
    assumptions: list[str] = field(default_factory=list)

    @property
    def timeline(self) -> Timeline:
        return self.record.timeline

    @property
    def rows(self) -> range:
        return self.timeline.span(self.first_day, self.last_day)

    @cached_property
    def sha256(self) -> str:
        """A hash of the table's columns, times and values, however its file spelt them."""
        digest = hashlib.sha256(
            f"{list(self.table)}{self.timeline.origin}+{self.timeline.step_s}".encode()
        )
        values = self.table.to_numpy("<f8")
        digest.update(np.where(np.isnan(values), np.inf, values + 0.0).tobytes())
        return digest.hexdigest()


def prepare(
    config: Config,
    table: pd.DataFrame | None = None,
    *,
    needs: Sequence[str] | None = None,
    history_days: int = HISTORY_DAYS,
) -> Inputs:
    """Read, fill, scale and check the data. The columns in `needs` must cover the whole period.

    By default they are a backtest's. A period with no start leaves `history_days` to learn from, or
    a third of a short table.
    """
    check_retail(config)
    table, warnings = _read(config) if table is None else (in_layout(table, "the table"), [])
    if is_battery_alone(config):
        table = with_no_output(table)
    table, of_meter = with_metered_load(table)
    is_backtest = needs is None or "price_surplus" in needs
    needs = backtest_columns(config, table) if needs is None else needs
    market = config.market
    timeline = timeline_of(table, config.calendar(), market.product_lengths)
    generators = config.generators()
    measured = {*MEASURED, LOAD, *needs, *(each.column for each in generators)}
    solar = solar_columns(generators)
    table, filled = fill_short_holes(table, timeline, market.max_hole_hours, measured, solar)
    table, unequal = with_total(table, generators)
    warnings += of_meter + unequal
    table = scale_prices(table, market.price_scale, market.spread_scale)
    table = with_whole_blocks(table, config.markets().reserves, timeline)
    table = with_scaled_markets(table, config.markets(), market.price_scale)
    table = with_assumed_spread(table, _assumed_spread(config))
    for column in needs:
        if column not in table:
            raise InputError(_missing_column(column, table))
    first_day, last_day = chosen_period(config, table, timeline, needs, history_days)
    rows = timeline.span(first_day, last_day)
    for column in needs:
        warnings += check_coverage(table[column], timeline, first_day, last_day, config)
    warnings += [
        f"{column}: filled {count} intervals in short holes from earlier values."
        for column, count in filled.items()
    ]
    clipped, of_plant = at_plant(table, config)
    warnings += of_plant + check_quote(config, table, is_backtest)
    warnings += check_site(config, clipped, timeline, is_backtest)
    record = Record(clipped, timeline, publications(config, table, timeline))
    check_contracts(config, record.columns)
    check_trusted(config, table)
    if is_backtest and not config.retail:
        check_rules(config, timeline, first_day, last_day)
        warnings += check_columns(config, record, first_day, last_day)
        warnings += provisional_values(config, record, rows)
    elif not is_backtest and "price_da" in needs:
        if config.contracts.names:
            warnings.append(
                "`contracts` count in backtests and operation. These figures leave them out."
            )
        if LOAD in table and LOAD not in needs:
            warnings.append(f"These figures are of the markets, and leave {LOAD} and `retail` out.")
    # With no history, nothing is forecast. Made-up forecasts are no grid operator's.
    if history_days and not config.synthetic:
        warnings += forecast_warnings(record, table, last_day)
        unused = POWERS if is_battery_alone(config) else ()
        warnings += untimed_forecasts(table, {*stated_under(config, table), *unused})
    if config.data is not None or not config.synthetic:
        drivers = () if history_days else _valuation_drivers(config)
        warnings += unused_columns(config, list(table), [*needs, *drivers])
    resolved = _resolved(config, table, timeline, first_day, last_day)
    assumptions = spread_assumption(table.iloc[max(rows.start, 0) : rows.stop], resolved)
    assumptions += typical_year_assumption(table, config)
    warnings += cautions_about(config, table, is_backtest) + assumptions
    return Inputs(resolved, table, record, first_day, last_day, filled, warnings, assumptions)


def _valuation_drivers(config: Config) -> list[str]:
    chosen = {"solar_mw": config.value.solar_column, "wind_mw": config.value.wind_column}
    return [usual if name == "auto" else name for usual, name in chosen.items() if name]


def _assumed_spread(config: Config) -> float | None:
    spread = config.market.assumed_imbalance_spread
    return None if spread is None else spread * config.market.spread_scale


def _read(config: Config) -> tuple[pd.DataFrame, list[str]]:
    if config.data is not None:
        market = config.market
        roles = Roles(
            solar_columns(config.generators()),
            [f"price_{name}" for name in market.intraday or ()],
            list(market.reserve or ()),
            {c: r.block_hours for r in config.markets().reserves for c in r.publications()},
            market.timezone,
        )
        table, notes = load_table(
            config.data, config.calendar().shown_timezone, market.currency, roles
        )
        return in_layout(table, "data"), notes
    if not config.synthetic:
        raise InputError("The config has no `data`. Name a table, or set `synthetic: true`.")
    return in_layout(synthetic_table(config), "the synthetic table"), []


def _missing_column(column: str, table: pd.DataFrame) -> str:
    message = f"The data has no column {column}; it has {', '.join(table.columns) or 'none'}."
    if column in IMBALANCE_PRICES:
        return (
            f"{message} Give a single imbalance price as price_imbalance. If you have none, set "
            "market.assumed_imbalance_spread."
        )
    return f"{message} Rename or add it, or map it under `data` (see docs/data.md)."


def _resolved(
    config: Config, table: pd.DataFrame, timeline: Timeline, first_day: date, last_day: date
) -> Config:
    """The config with every derived default written out, and the price scaling spent."""
    settled: dict[str, object] = {
        "period.start": first_day,
        "period.end": last_day,
        "market.product_minutes": config.market.product_minutes or timeline.step_s // 60,
        "market.price_scale": 1.0,
        "market.spread_scale": 1.0,
        "market.assumed_imbalance_spread": _assumed_spread(config),
        "battery.soc_initial": config.storage().soc_initial,
    }
    if LOAD in table:
        settled["strategies"] = site_strategies(config, table)
    if config.retail and "without_battery" not in config.model_fields_set:
        settled["without_battery"] = True
    if config.plant:
        settled["plant.export_limit_mw"] = config.plant.grid_mw
    return load_config(config, settled)
