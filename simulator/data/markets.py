"""What the intraday and reserve markets ask of a config and its table."""

from collections.abc import Iterator, Sequence
from datetime import date
from itertools import pairwise

import numpy as np
import pandas as pd

from controller.reserve import room_mw
from market.calendar import Timeline, days
from market.errors import InputError
from market.known import Record
from market.stages import Continuous, DayAhead, Reserve, Round, Stage
from simulator.config.root import Config


def with_scaled_markets(table: pd.DataFrame, stages: Sequence[Stage], scale: float) -> pd.DataFrame:
    """Energy prices follow a what-if on the day-ahead price, or the gap would be free money."""
    further = (stage for stage in stages if not isinstance(stage, DayAhead))
    names = [s.energy_price_column if isinstance(s, Reserve) else s.price_column for s in further]
    return table.assign(**{name: table[name] * scale for name in names if name in table})


def check_rules(config: Config, timeline: Timeline, first_day: date, last_day: date) -> None:
    """Refuse markets that cannot be traded one after the other."""
    stages = config.stages()
    for stage in stages:
        if isinstance(stage, Continuous) and 60 * stage.lead_minutes % timeline.step_s:
            raise InputError(
                f"{_key(stage)}.lead_minutes is {stage.lead_minutes}, but must be a multiple of "
                f"the data's step, {timeline.step_s // 60} minutes."
            )
        if isinstance(stage, Reserve) and stage.down and not config.site().least_mw:
            raise InputError(
                f"{_key(stage)} is downward reserve, which charges from the grid. Set "
                "battery.grid_charging: true and plant.import_limit_mw, or leave it out."
            )
    if len(stages) == 1:
        return
    # Days of 24 hours are all alike.
    usual = {len(timeline.rows(day)): day for day in reversed(days(first_day, last_day))}
    for day in usual.values():
        rounds = [stage.rounds(timeline, day) for stage in stages]
        for first, *_ in rounds:
            if not first.rows or first.results > timeline.start(first.rows.start):
                raise InputError(
                    f"{_key(first.stage)}: its results must be out before its delivery begins. "
                    "Give an earlier gate, days_before: 1, or a later delivery_from."
                )
        energy = [each for each in rounds if not isinstance(each[0].stage, Reserve)]
        if not isinstance(energy[0][0].stage, DayAhead):
            raise InputError(_too_early(energy[0][0], DayAhead().round(timeline, day)))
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
    notes: list[str] = []
    rows = record.timeline.span(first_day, last_day)
    further = [stage for stage in config.stages() if not isinstance(stage, DayAhead)]
    check_prices(further, record, first_day, last_day)
    for stage in further:
        if np.isnan(record.values(stage.price_column, rows)).all():
            notes.append(
                f"{stage.price_column} is empty all through the period, so nothing is traded there."
            )
        if isinstance(stage, Reserve):
            notes += _calls(stage, record, rows)
            if stage.up and stage.down:
                notes.append(
                    f"Swings of {stage.name} within an interval are not seen. For FCR, their wear "
                    "and losses are likely to cost 0.5 to 1.3 EUR per MW and hour."
                )
            room = room_mw(config.site(), stage, {})
            if config.battery.energy_mwh and not stage.in_lots(room) > 0:
                notes.append(
                    f"No {stage.name} is sold: the battery and the grid connection have room for "
                    f"{room:.3g} MW, less than one lot. In a pool, set {_key(stage)}.lot_mw: 0."
                )
    return notes


def _check_blocks(stage: Reserve, record: Record, first_day: date, last_day: date) -> None:
    timeline = record.timeline
    for rows in map(timeline.rows, days(first_day, last_day)):
        price = record.values(stage.price_column, rows)
        starts = np.subtract(stage.product_starts(timeline, rows), rows.start)
        opening = np.repeat(price[starts], np.diff(starts, append=len(rows)))
        if (varies := ~np.isclose(price, opening, equal_nan=True)).any():
            raise InputError(
                f"{stage.price_column} changes at {_when(timeline, rows[varies.argmax()])}, within "
                f"a block of {stage.block_hours} hours. Check {_key(stage)}.block_hours and "
                "market.timezone."
            )


def check_prices(stages: Sequence[Stage], record: Record, first_day: date, last_day: date) -> None:
    """Refuse further markets whose prices are missing, or do not fit their blocks."""
    for stage in stages:
        if stage.price_column not in record.publications:
            raise InputError(
                f"{_key(stage)} needs a column {stage.price_column}, which the data lacks. "
                "Add it, or leave that market out."
            )
        if isinstance(stage, Reserve):
            _check_blocks(stage, record, first_day, last_day)


def _calls(stage: Reserve, record: Record, rows: range) -> Iterator[str]:
    if stage.activation_column not in record.publications:
        yield (
            f"The data has no {stage.activation_column}, so {stage.name} is assumed never to be "
            "called. Real calls move the charge and wear the cells."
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
        f"{_key(later.stage)} closes before the results of {earlier.stage.name} are out, for the "
        "same intervals. Markets are traded one after the other: move a gate, or shorten "
        "results_minutes or lead_minutes."
    )


def _key(stage: Stage) -> str:
    if isinstance(stage, DayAhead):
        return "market.gate_closure"
    return f"market.{'reserve' if isinstance(stage, Reserve) else 'intraday'}.{stage.name}"


def _when(timeline: Timeline, row: int) -> str:
    return f"{timeline.local_times(range(row, row + 1))[0]:%Y-%m-%d %H:%M} local time"
