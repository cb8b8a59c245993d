"""The folder `traded/`: every file in it is either in force or complained of."""

from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

from controller.book import Book, Offer
from controller.plant.outages import availability
from market.errors import InputError
from market.stages import Reserve, Round
from simulator.config.root import Config
from simulator.engine.accounts import Fill
from simulator.live.control.cover import oversold_message
from simulator.live.exchange.rounds import day_and_market, named_round, round_name, traded_path
from simulator.live.exchange.traded import Report, given_report, in_force, write_report
from simulator.live.state.feed import Feed
from simulator.live.state.journal import Journal

_MOST_NAMED = 5


class Reports:
    """A report that can no longer be read stays as it was last read, which the journal keeps.

    `unread` has, by file name, what is wrong with each file that is not in force as it stands.
    """

    def __init__(self, journal: Journal, feed: Feed) -> None:
        self._journal, self._feed, self._folder = journal, feed, journal.path.parent / "traded"
        self._kept: dict[str, Any] = journal.reports()
        self._failed: dict[str, tuple[list[int], str]] = {}
        self.unread: dict[str, str] = {}
        self.changed = self.refresh()

    def __contains__(self, round_: Round) -> bool:
        return _file_name(round_) in self._kept

    def of(self, round_: Round) -> Report | None:
        kept = self._kept.get(_file_name(round_))
        return Report.from_plain(kept) if kept else None

    def in_force(self, round_: Round, offer: Offer) -> tuple[Offer, tuple[Fill, ...]]:
        """The round's report as an offer and its fills, or else its own offer."""
        if (report := self.of(round_)) is None:
            return offer, ()
        price = self._feed.filed(round_.stage.price_column, round_.rows)
        return in_force(report, offer, self._feed.timeline, round_, price)

    def is_unread(self, round_: Round) -> bool:
        return _file_name(round_) in self.unread

    @property
    def trouble(self) -> str | None:
        more = len(self.unread) - _MOST_NAMED
        named = [
            *list(self.unread.values())[:_MOST_NAMED],
            *[f"So it is with {more} more."] * (more > 0),
        ]
        return " ".join(named) or None

    def notes(self) -> list[str]:
        """What was assumed in reading them, each once."""
        notes = {note: name for name, kept in self._kept.items() for note in kept["notes"]}
        return [f"{self._folder / name}: {note}" for note, name in notes.items()]

    def refresh(self) -> dict[str, Any]:
        """Read the files that have changed. Returns what the journal has yet to keep."""
        stamps, self.unread = dict(self._stamps()), {}
        changed: dict[str, Any] = dict.fromkeys(self._kept.keys() - stamps.keys())
        for name, stamp in stamps.items():
            if self._kept.get(name, {}).get("stamp") == stamp:
                continue
            try:
                changed[name] = self._read(name, stamp).plain() | {"stamp": stamp}
            except InputError as error:
                before = "It counts as last read." if name in self._kept else "It is not in force."
                self.unread[name] = f"{error} {before}"
        self._kept = {name: it for name, it in (self._kept | changed).items() if it}
        return changed

    def _stamps(self) -> Iterator[tuple[str, list[int]]]:
        """A draft, or a spreadsheet's lock, begins with a dot or a tilde."""
        for path in sorted(self._folder.glob("[!.~]*")):
            with suppress(FileNotFoundError):
                status = path.stat()
                yield path.name, [status.st_mtime_ns, status.st_size, status.st_ino, status.st_mode]

    def _read(self, name: str, stamp: list[int]) -> Report:
        path, config, timeline = self._folder / name, self._feed.inputs.config, self._feed.timeline
        try:
            round_ = named_round(config, timeline, *day_and_market(path.stem))
        except (InputError, ValueError, OverflowError):
            round_ = None
        if round_ is None or name != _file_name(round_):
            like = _file_name(round_) if round_ else "its file in bids/"
            raise InputError(f"{path} is named for no round. Name it as {like}, or take it away.")
        if self._journal.bid(round_) is None:
            raise InputError(f"{path} is for a gate that the controller has not been at.")
        if (failed := self._failed.get(name)) and failed[0] == stamp:
            raise InputError(failed[1])
        try:
            return given_report(path, config, timeline, round_)
        except InputError as error:
            self._failed[name] = stamp, str(error)
            raise


def report(
    config: Config, folder: Path, day: date, traded: Path | list[float], market: str | None = None
) -> tuple[Path, list[str]]:
    """Check a round's trades, and leave them where the folder's controller looks.

    Returns that file, and what the operator should know.
    """
    with closing(Journal(folder, read_only=True)) as journal:
        if day not in journal.bid_days():
            raise InputError(f"{journal.path} has no gate for {day}. Give a delivery day that has.")
        feed = Feed.of(config, journal)
        return report_to(journal, feed, named_round(config, feed.timeline, day, market), traded)


def report_to(
    journal: Journal, feed: Feed, round_: Round, traded: Path | list[float]
) -> tuple[Path, list[str]]:
    """`report`, for a state that is open."""
    if journal.bid(round_) is None:
        raise InputError(
            f"{journal.path} has no gate for {round_name(round_)}. Report it once that is past."
        )
    made = given_report(traded, feed.inputs.config, feed.timeline, round_)
    path = traded_path(journal.path.parent, round_)
    write_report(path, replace(made, notes=()), feed.timeline, round_)
    warnings = [f"{traded}: {note}" for note in made.notes]
    if isinstance(round_.stage, Reserve):
        warnings += filter(None, [_oversold(journal, feed, round_)])
    return path, warnings


def _oversold(journal: Journal, feed: Feed, reported: Round) -> str | None:
    """It may really have been sold, so it is taken, and warned of."""
    config, timeline, rows, book = feed.inputs.config, feed.timeline, reported.rows, Book()
    reports = Reports(journal, feed)
    for round_, bid in journal.bids(timeline, config.markets().reserves, reported.day).items():
        if round_.day == reported.day and (offer := reports.in_force(round_, bid.offer)[0]).curves:
            book = book.offered(round_, offer).cleared(timeline, round_, feed.held_at(round_))
    limits = availability(feed.known(timeline.start(rows.stop)), rows)
    return oversold_message(config.site(), timeline, rows, book.won_mw(rows), limits)


def _file_name(round_: Round) -> str:
    return traded_path(Path(), round_).name
