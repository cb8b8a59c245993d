"""The controller's state in SQLite. docs/operate.md describes the format."""

import json
import sqlite3
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import fields
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from controller.book import Offer
from controller.plant.site import Command
from controller.strategy import State
from market.bids import Curve
from market.calendar import Timeline
from market.errors import InputError
from market.stages import Round, Stage
from simulator.live.control.progress import Interval, Progress
from simulator.live.state.disk import writing
from simulator.live.state.journal_format import APPLICATION_ID, FORMAT, insert, migrate, records

FILE = "state.sqlite"
MADE, FILED, NOT_BID, WAITING, WITHHELD = "made", "filed", "missed", "waiting", "withheld"
UNSENT = (NOT_BID, WITHHELD)
_AS_JSON = ("calls", "orders")


class Bid(NamedTuple):
    """`status` is made or, for approval, waiting; and then filed once its file is written.

    If it is missed, or withheld on purpose, nothing is offered.
    """

    offer: Offer
    status: str


class Journal:
    """Each method that writes is one transaction, on disk when it returns. Thread-safe."""

    def __init__(self, folder: Path, read_only: bool = False) -> None:
        self.path, self._lock = folder / FILE, threading.Lock()
        if read_only and not self.path.is_file():
            raise InputError(f"There is no {self.path}. Name the folder that operate's --out did.")
        try:
            with ExitStack() as on_failure:
                self._db = sqlite3.connect(self.path, timeout=30, check_same_thread=False)
                on_failure.callback(self.close)
                self._check(read_only)
                # Damage is to show now, and not in the middle of a day.
                for read in (self._bids, self.progress, self.checkpoint):
                    read()
                on_failure.pop_all()
        except InputError:
            raise
        except (sqlite3.DatabaseError, KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"{self.path} cannot be read ({error!r}). Restore it, or use another folder."
            ) from error

    def close(self) -> None:
        self._db.close()

    def fact(self, name: str) -> Any:
        found = self.query("SELECT json FROM facts WHERE name = ?", name)
        return json.loads(found[0]["json"]) if found else None

    def keep(self, name: str, value: Any, progress: Progress | None = None) -> None:
        with self.transaction() as db:
            _keep(db, name, value)
            if progress:
                _keep(db, "progress", progress.plain())

    def data(self) -> pd.DataFrame | None:
        """Every value that the user's files have held, at its latest."""
        if not (found := self.query("SELECT * FROM data")):
            return None
        table = pd.DataFrame({kept["name"]: np.frombuffer(kept["floats"], "<f8") for kept in found})
        starts = found[0]["start"] + found[0]["step_s"] * np.arange(len(table))
        return table.set_axis(pd.to_datetime(starts, unit="s", utc=True))

    def keep_data(self, table: pd.DataFrame) -> None:
        first, second = (int(time.timestamp()) for time in table.index[:2])
        rows = [(n, first, second - first, table[n].to_numpy("<f8").tobytes()) for n in table]
        with self.transaction() as db:
            db.execute("DELETE FROM data")
            db.executemany("INSERT INTO data VALUES (?, ?, ?, ?)", rows)

    def bid(self, round_: Round) -> Bid | None:
        query = "SELECT * FROM bids WHERE day = ? AND stage = ? AND round = ?"
        for kept in self.query(query, round_.day.isoformat(), round_.stage.name, round_.number):
            return Bid(_offer(kept["json"]), kept["status"])
        return None

    def bids(
        self, timeline: Timeline, stages: Sequence[Stage], since: date = date.min
    ) -> dict[Round, Bid]:
        """Those for delivery from a day on, in the order of their gates."""
        kept, days = self._bids(since), [day for day in self.bid_days() if day >= since]
        rounds = [r for stage in stages for day in days for r in stage.rounds(timeline, day)]
        return {
            round_: bid
            for round_ in sorted(rounds, key=lambda round_: round_.gate)
            if (bid := kept.get((round_.day, round_.stage.name, round_.number)))
        }

    def bid_days(self) -> list[date]:
        found = self.query("SELECT DISTINCT day FROM bids ORDER BY day")
        return [date.fromisoformat(kept["day"]) for kept in found]

    def keep_bid(self, round_: Round, bid: Bid, fallbacks: Mapping[str, int]) -> None:
        curves = [[curve.prices, curve.volumes_mw] for curve in bid.offer.curves]
        text = json.dumps(_fields(bid.offer) | {"curves": curves}, default=float)
        row = (round_.day.isoformat(), text, bid.status, round_.stage.name, round_.number)
        with self.transaction() as db:
            db.execute("REPLACE INTO bids VALUES (?, ?, ?, ?, ?)", row)
            _keep(db, "fallbacks", fallbacks)

    def command(self, start: int) -> Command | None:
        for kept in self.query("SELECT * FROM commands WHERE start = ?", start):
            return Command(**{name: kept[name] for name in Command()._asdict() if name in kept})
        return None

    def keep_command(
        self, start: int, position_mwh: float, command: Command, fallbacks: Mapping[str, int]
    ) -> None:
        values = {name: float(value) for name, value in command._asdict().items()}
        with self.transaction() as db:
            insert(db, "commands", {"start": start, "position_mwh": position_mwh, **values})
            _keep(db, "fallbacks", fallbacks)

    def intervals(self, first: int = 0, stop: int = 2**62) -> list[Interval]:
        """Those that start from the instant `first` up to `stop`."""
        query = "SELECT * FROM intervals WHERE start >= ? AND start < ? ORDER BY start"
        return [_interval(kept) for kept in self.query(query, first, stop)]

    def progress(self) -> Progress | None:
        kept = self.fact("progress")
        return Progress.from_plain(kept) if kept else None

    def keep_progress(self, progress: Progress, ended: list[Interval]) -> None:
        with self.transaction() as db:
            for interval in ended:
                record = _fields(interval) | {"marks": " ".join(interval.marks)}
                nested = {name: record.pop(name) for name in _AS_JSON}
                record |= {name: json.dumps(value) for name, value in nested.items() if value}
                insert(db, "intervals", record)
            _keep(db, "progress", progress.plain())

    def checkpoint(self) -> tuple[int, State] | None:
        """The last interval's end that the desk has dealt with, and its state, less the book."""
        if (kept := self.fact("desk")) is None:
            return None
        since = kept.pop("since")
        kept |= {name: tuple(value) for name, value in kept.items() if isinstance(value, list)}
        return since, State(**kept)

    def keep_checkpoint(self, since: int, state: State) -> None:
        kept = _fields(state)
        del kept["book"]  # It follows from the table of bids and the prices.
        self.keep("desk", {"since": since} | kept)

    def last_instant(self) -> float | None:
        """The latest that the plant was read at, or that the desk has dealt with."""
        progress, desk = self.progress(), self.fact("desk")
        instants = [progress.reading.instant if progress else None, desk and desk["since"]]
        return max(filter(None, instants), default=None)

    def reports(self) -> dict[str, Any]:
        """By file name, the reports of trades as they could last be read."""
        return {
            kept["name"]: json.loads(kept["json"]) for kept in self.query("SELECT * FROM reports")
        }

    def keep_reports(self, changed: Mapping[str, Any]) -> None:
        """None for one that is gone."""
        with self.transaction() as db:
            db.executemany("DELETE FROM reports WHERE name = ?", [(name,) for name in changed])
            rows = [(name, json.dumps(it)) for name, it in changed.items() if it is not None]
            db.executemany("INSERT INTO reports VALUES (?, ?)", rows)

    def clear(self) -> None:
        with self.transaction() as db:
            for table in ("facts", "bids", "commands", "intervals", "data", "reports"):
                db.execute(f"DELETE FROM {table}")

    def _bids(self, since: date = date.min) -> dict[tuple[date, str, int], Bid]:
        return {
            (date.fromisoformat(b["day"]), b["stage"], b["round"]): Bid(
                _offer(b["json"]), b["status"]
            )
            for b in self.query("SELECT * FROM bids WHERE day >= ?", since.isoformat())
        }

    def _check(self, read_only: bool) -> None:
        db = self._db
        owner, version, tables = (
            db.execute(query).fetchone()[0]
            for query in (
                "PRAGMA application_id",
                "PRAGMA user_version",
                "SELECT count(*) FROM sqlite_master",
            )
        )
        if (tables or read_only) and owner != APPLICATION_ID:
            raise InputError(f"{self.path} is not a controller's state. Use another folder.")
        if tables and not 1 <= version <= FORMAT:
            raise InputError(f"{self.path} has format {version}, not {FORMAT}. Upgrade pvbess.")
        if read_only:
            if version < FORMAT:
                # An older controller may still be running on it, so a copy is migrated.
                self._db = sqlite3.connect(":memory:", check_same_thread=False)
                with closing(db):
                    db.backup(self._db)
                migrate(self._db, version)
            self._db.execute("PRAGMA query_only = ON")
            return
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA synchronous = FULL")
        if not tables or version < FORMAT:
            migrate(db, version if tables else 0)

    def query(self, query: str, *values: object) -> list[dict[str, Any]]:
        with self._lock:
            return records(self._db.execute(query, values))

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        with self._lock, writing(self.path), self._db:
            yield self._db


def _keep(db: sqlite3.Connection, name: str, value: Any) -> None:
    db.execute("REPLACE INTO facts VALUES (?, ?)", (name, json.dumps(value)))


def _fields(record: Any) -> dict[str, Any]:
    return {field.name: getattr(record, field.name) for field in fields(record)}


def _interval(kept: dict[str, Any]) -> Interval:
    parsed = {name: json.loads(kept.get(name, "{}")) for name in _AS_JSON}
    return Interval(**kept | parsed | {"marks": kept["marks"].split()})


def _offer(text: str) -> Offer:
    kept = json.loads(text)
    curves = tuple(Curve(*curve) for curve in kept["curves"])
    return Offer(**kept | {"curves": curves, "schedule_mwh": tuple(kept["schedule_mwh"])})
