"""The markets' rounds as an operator meets them: their names, deadlines and files."""

from datetime import date
from pathlib import Path

import numpy as np

from market.arrays import Ints
from market.calendar import Timeline
from market.errors import InputError
from market.stages import DAY_AHEAD, Round, Stage
from simulator.config.root import Config


def round_name(round_: Round) -> str:
    return round_.stage.round_name(round_)


def product_edges(timeline: Timeline, round_: Round) -> Ints:
    """The instant at which each product starts, and that at which the last one ends."""
    rows = [*round_.stage.product_starts(timeline, round_.rows), round_.rows.stop]
    return np.array([timeline.start(row) for row in rows])


def day_and_market(name: str) -> tuple[date, str | None]:
    """Of a round's name. Raises a ValueError if it begins with no day."""
    day, market = (name[:10], name[11:]) if name[10:11] == "-" else (name, None)
    return date.fromisoformat(day), market


def stage_named(config: Config, name: str, where: str = "") -> Stage:
    if name not in (stages := config.markets().by_name):
        choice = ", ".join(stages)
        raise InputError(f"{where}There is no market {name!r:.50}. Choose from {choice}.")
    return stages[name]


def named_round(
    config: Config, timeline: Timeline, day: date, market: str | None, now: float | None = None
) -> Round:
    """`market` is what follows the day in a round's name.

    With `now`, continuous trading needs no number: it is the first round that can still be bid.
    """
    name, _, number = (market or DAY_AHEAD.name).partition("-")
    rounds = stage_named(config, name).rounds(timeline, day)
    if number:
        found = [round_ for round_ in rounds if str(round_.number + 1) == number.lstrip("0")]
    elif len(rounds) > 1:
        found = [r for r in rounds if now is not None and now <= bid_deadline(config, r)]
    else:
        found = rounds
    if not found:
        choice = f"{name}-1 to {name}-{len(rounds)}" if len(rounds) > 1 else name
        raise InputError(f"{market!r:.50} names no round of {day}. Give {choice}.")
    return found[0]


def bid_deadline(config: Config, round_: Round) -> float:
    """After this, a bid could no longer reach the market, so none is made."""
    grace_s = 60 * config.scada.bid_grace_minutes
    return min(round_.gate + grace_s, round_.stage.too_late(round_) - 1)


def bid_path(folder: Path, round_: Round) -> Path:
    return folder / "bids" / f"{round_name(round_)}.csv"


def draft_path(folder: Path, round_: Round) -> Path:
    """Apart from `bids/`, where a user's script may send whatever appears."""
    return folder / "waiting" / f"{round_name(round_)}.csv"


def traded_path(folder: Path, round_: Round) -> Path:
    return folder / "traded" / f"{round_name(round_)}.csv"
