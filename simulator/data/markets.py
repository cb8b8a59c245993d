"""What the intraday and reserve markets ask of a config and its table."""

from collections.abc import Iterator
from datetime import date
from itertools import pairwise

import numpy as np
import pandas as pd

from controller.reserve import room_mw
from market.calendar import Timeline, days
from market.errors import InputError
from market.known import Record
from market.markets import Markets
from market.stages import Reserve, Round
from simulator.config.root import Config

# At Germany's lowest estimate for the intraday auctions, this moves the price by 0.4 per MWh.
LARGE_MW = 25


def with_scaled_markets(table: pd.DataFrame, markets: Markets, scale: float) -> pd.DataFrame:
    """Energy prices follow a what-if on the day-ahead price, or the gap would be free money."""
    names = [stage.energy_price_column for stage in markets.further]
    return table.assign(**{name: table[name] * scale for name in names if name in table})


def check_rules(config: Config, timeline: Timeline, first_day: date, last_day: date) -> None:
    """Refuse markets that cannot be traded one after the other."""
    markets = config.markets()
    for stage in markets.continuous:
        if 60 * stage.lead_minutes % timeline.step_s:
            raise InputError(
                f"{stage.key}.lead_minutes is {stage.lead_minutes}, but must be a multiple of "
                f"the data's step, {timeline.step_s // 60} minutes."
            )
    for reserve in markets.reserves:
        if reserve.down and not config.site().least_mw:
            raise InputError(
                f"{reserve.key} is downward reserve, which charges from the grid. Set "
                "battery.grid_charging: true and plant.import_limit_mw, or leave it out."
            )
    if not markets.further:
        return
    # Days of 24 hours are all alike.
    usual = {len(timeline.rows(day)): day for day in reversed(days(first_day, last_day))}
    for day in usual.values():
        rounds = [stage.rounds(timeline, day) for stage in markets.all]
        for first, *_ in rounds:
            if not first.rows or first.results > timeline.start(first.rows.start):
                raise InputError(
                    f"{first.stage.key}: its results must be out before its delivery begins. "
                    "Give an earlier gate, days_before: 1, or a later delivery_from."
                )
        energy = [each for each in rounds if each[0].stage in markets.energy]
        if energy[0][0].stage != markets.day_ahead:
            raise InputError(_too_early(energy[0][0], markets.day_ahead.round(timeline, day)))
        for position, (earlier, *_) in enumerate(energy):
            for later in (round_ for each in energy[position + 1 :] for round_ in each):
                shared = max(earlier.rows.start, later.rows.start) < min(
                    earlier.rows.stop, later.rows.stop
                )
                if shared and later.gate < earlier.results:
                    raise InputError(_too_early(later, earlier))
        for earlier, later in pairwise(each[0] for each in energy):
            if earlier.gate == later.gate and earlier.rows == later.rows:
                raise InputError(_too_early(later, earlier))


def check_columns(config: Config, record: Record, first_day: date, last_day: date) -> list[str]:
    """Refuse what is missing or impossible, and return notes on what the figures rest on."""
    rows = record.timeline.span(first_day, last_day)
    notes = [*_uneven_products(record, rows), *_unmoved_prices(config)]
    check_prices(markets := config.markets(), record, first_day, last_day)
    for stage in markets.further:
        if np.isnan(record.values(stage.price_column, rows)).all():
            notes.append(
                f"{stage.price_column} is empty all through the period, so nothing is traded there."
            )
    for stage in markets.reserves:
        notes += _calls(stage, record, rows)
        if stage.up and stage.down:
            notes.append(
                f"Swings of {stage.name} within an interval are not simulated. For FCR, their wear "
                "and losses are likely to cost 0.5 to 1.3 EUR per MW and hour."
            )
        room = room_mw(config.site(), stage, {})
        if config.battery.energy_mwh and not stage.in_lots(room) > 0:
            notes.append(
                f"No {stage.name} is sold: the battery and the grid connection have room for "
                f"{room:.3g} MW, less than one lot. In a pool, set {stage.key}.lot_mw: 0."
            )
    return notes


def _uneven_products(record: Record, rows: range) -> Iterator[str]:
    timeline, price = record.timeline, record.values("price_da", rows)
    starts = np.subtract(timeline.product_starts(rows), rows.start)
    varies = np.maximum.reduceat(price, starts) - np.minimum.reduceat(price, starts) > 1e-6
    if varies.any():
        day = timeline.day_of(rows[starts[varies.argmax()]])
        step = timeline.step_s // 60
        lengths = f"{timeline.day_of(0)}: {step * timeline.rows_per_product(day)}, {day}: {step}"
        yield (
            f"price_da varies within {varies.sum():,} day-ahead products, first on {day}, and "
            "those clear at their mean. If products became shorter then, say so, as in "
            f"market.product_minutes: {{{lengths}}}."
        )


def _unmoved_prices(config: Config) -> Iterator[str]:
    site, markets = config.site(), config.markets()
    most_mw = min(site.export_limit_mw, site.capacity_mw + site.battery.discharge_mw)
    unmoved = [stage.name for stage in markets.energy if not stage.impact_per_mw]
    if most_mw >= LARGE_MW and unmoved:
        yield (
            f"Up to {most_mw:g} MW are traded in {', '.join(unmoved)} as if that moved no price, "
            "which flatters a plant of this size. Set each market's impact_per_mw; "
            "docs/markets.md has typical figures."
        )


def _check_blocks(stage: Reserve, record: Record, first_day: date, last_day: date) -> None:
    timeline = record.timeline
    for rows in map(timeline.rows, days(first_day, last_day)):
        price = record.values(stage.price_column, rows)
        starts = np.subtract(stage.product_starts(timeline, rows), rows.start)
        opening = np.repeat(price[starts], np.diff(starts, append=len(rows)))
        if (varies := ~np.isclose(price, opening, equal_nan=True)).any():
            raise InputError(
                f"{stage.price_column} changes at {_when(timeline, rows[varies.argmax()])}, within "
                f"a block of {stage.block_hours} hours. Check {stage.key}.block_hours and "
                "market.timezone."
            )


def check_prices(markets: Markets, record: Record, first_day: date, last_day: date) -> None:
    """Refuse further markets whose prices are missing, or do not fit their blocks."""
    for stage in markets.further:
        if stage.price_column not in record.publications:
            raise InputError(
                f"{stage.key} needs a column {stage.price_column}, which the data lacks. "
                "Add it, or leave that market out."
            )
    for reserve in markets.reserves:
        _check_blocks(reserve, record, first_day, last_day)


def _calls(stage: Reserve, record: Record, rows: range) -> Iterator[str]:
    if stage.activation_column not in record.publications:
        yield (
            f"The data has no {stage.activation_column}, so {stage.name} is assumed never to be "
            "called. S5 keeps room for typical calls, but real ones also wear the cells."
        )
        return
    part = record.values(stage.activation_column, rows)
    least, most = -1 * stage.down, 1 * stage.up
    if (outside := (part < least - 1e-9) | (part > most + 1e-9)).any():
        raise InputError(
            f"{stage.activation_column} is {part[outside.argmax()]:g} at "
            f"{_when(record.timeline, rows[outside.argmax()])}. Give the part of the MW held that "
            f"is called, from {least} to {most}, upward positive."
        )


def _too_early(later: Round, earlier: Round) -> str:
    return (
        f"{later.stage.key} closes before the results of {earlier.stage.name} are out, for the "
        "same intervals. Markets are traded one after the other: move a gate, or shorten "
        "results_minutes or lead_minutes."
    )


def _when(timeline: Timeline, row: int) -> str:
    return f"{timeline.local_times(range(row, row + 1))[0]:%Y-%m-%d %H:%M} local time"
