"""Bids that wait for the operator's approval. Meanwhile they are in the book, as if sent."""

import threading
from typing import NamedTuple

from controller.book import Offer
from market.calendar import Timeline
from market.errors import InputError
from market.stages import Round
from simulator.config.root import Config
from simulator.live.exchange.bid_file import bid_table, write_bids
from simulator.live.exchange.rounds import bid_deadline, draft_path, round_name
from simulator.live.state.journal import WAITING, Journal
from simulator.live.status.log import Status, local_time
from simulator.live.trading.revisions import logged

# Bids that nobody answers are dealt with at least this long before their deadline.
_MARGIN_S = 60


class Verdict(NamedTuple):
    round: Round
    offer: Offer
    approved: bool | None  # None if nobody answered


class Approvals:
    """An answer comes from the operator's thread, and is on disk until the desk has acted on it."""

    def __init__(
        self, config: Config, timeline: Timeline, journal: Journal, status: Status
    ) -> None:
        self._config, self._timeline = config, timeline
        self._journal, self._status, self._lock = journal, status, threading.Lock()
        self._answers: dict[str, bool] = journal.fact("answers") or {}
        self._waiting: dict[Round, Offer] = {}

    def are_needed(self, round_: Round, offer: Offer) -> bool:
        is_bid = round_.stage.compulsory or offer.has_volume
        return is_bid and round_.stage.name in self._config.scada.approval.markets

    def resume(self, since: int) -> None:
        """Take up those that waited at a checkpoint."""
        first_day = self._timeline.calendar.day_of(since)
        bids = self._journal.bids(self._timeline, self._config.stages(), first_day)
        for round_, bid in bids.items():
            if bid.status == WAITING and round_.gate < since:
                self.ask(round_, bid.offer)

    def ask(self, round_: Round, offer: Offer) -> None:
        name, status = round_name(round_), self._status
        path = draft_path(self._journal.path.parent, round_)
        write_bids(path, bid_table(self._timeline, round_, offer))
        outcome = {"send": "sent", "withhold": "withheld"}[self._config.scada.approval.unanswered]
        message = (
            f"The bids for {name} await approval. With no answer by "
            f"{local_time(self._answer_by(round_), status.timezone)}, they are {outcome}."
        )
        with self._lock:
            self._waiting[round_] = offer
            status.waiting = status.waiting | {name: message}
        status.log("waiting", message, **logged(round_))

    def answer(self, name: str, approved: bool, reason: str) -> None:
        with self._lock:
            round_ = next((r for r in self._waiting if round_name(r) == name), None)
            if not round_ or (self._status.now or 0) >= self._answer_by(round_):
                raise InputError(f"No bids for {name!r} await approval.")
            if name in self._answers:
                raise InputError(f"The bids for {name} have had their answer.")
            self._keep(self._answers | {name: approved})
        word = "approved" if approved else "rejected"
        message = f"The bids for {name} are {word}: {reason}"
        self._status.log(word, message, reason=reason, **logged(round_))

    def next_deadline(self, instant: int) -> int:
        """The first by which an answer is due, or else `instant`."""
        return min([instant, *map(self._answer_by, self._waiting)])

    def verdicts(self, now: float) -> list[Verdict]:
        """For those that have their answer, or can wait no longer. `close` each once dealt with."""
        with self._lock:
            return [
                Verdict(round_, offer, self._answers.get(round_name(round_)))
                for round_, offer in self._waiting.items()
                if round_name(round_) in self._answers or now >= self._answer_by(round_)
            ]

    def close(self, round_: Round) -> None:
        name, status = round_name(round_), self._status
        with self._lock:
            del self._waiting[round_]
            self._keep({other: it for other, it in self._answers.items() if other != name})
            status.waiting = {other: it for other, it in status.waiting.items() if other != name}
        draft_path(self._journal.path.parent, round_).unlink(missing_ok=True)

    def _answer_by(self, round_: Round) -> int:
        patience_s = 60 * self._config.scada.approval.minutes
        return int(min(round_.gate + patience_s, bid_deadline(self._config, round_) - _MARGIN_S))

    def _keep(self, answers: dict[str, bool]) -> None:
        self._journal.keep("answers", answers)
        self._answers = answers
