"""What changes a position after its gate: bids made by hand, reported trades and late prices."""

from typing import Any

from controller.book import Offer
from market.errors import InputError
from market.known import Known
from market.stages import Reserve, Round
from simulator.live.exchange.bid_file import given_offer
from simulator.live.exchange.rounds import bid_path, round_name, traded_path
from simulator.live.exchange.traded import in_force
from simulator.live.state.journal import FILED, NOT_BID, Bid, Journal
from simulator.live.status.log import Status
from simulator.live.trading.feed_desk import FeedDesk


class Revisions:
    """`closed` has the bid of each round that is past its gate, until its delivery ends."""

    def __init__(self, desk: FeedDesk, journal: Journal, status: Status, since: int | None) -> None:
        self._desk, self._journal, self._status = desk, journal, status
        self._folder, timeline = journal.path.parent, desk.feed.timeline
        self.closed: dict[Round, Bid] = {}
        if since is not None:
            bids = journal.bids(timeline, desk.config.stages(), timeline.calendar.day_of(since))
            self.closed = {round_: bid for round_, bid in bids.items() if round_.gate < since}
        self._reported: dict[Round, Offer] = {}

    def revise(self, known: Known) -> None:
        """Take up what the operator has bid by hand or reported, and say what is still awaited."""
        self.closed = {r: bid for r, bid in self.closed.items() if r.rows.stop > known.row}
        self._reported = {r: offer for r, offer in self._reported.items() if r in self.closed}
        unreadable = None
        for round_ in self.closed:
            try:
                self._take_bids_by_hand(known, round_)
                self._take_report(known, round_)
            except InputError as error:
                unreadable = str(error)
        self._status.problem("bid_file", unreadable)
        missed = [
            f"Nothing was bid for {round_name(round_)}, so its position is zero. Put any bids that "
            f"were sent by hand in {bid_path(self._folder, round_)}, or report with --traded."
            for round_, bid in self.closed.items()
            if bid.status == NOT_BID and round_ not in self._reported
        ]
        self._status.problem("gate", " ".join(missed) or None)
        late = [
            _late(round_)
            for round_ in self.closed
            if round_ in self._desk.unpriced
            and (round_.stage.compulsory or round_ not in self._reported)
        ]
        self._status.problem("prices", " ".join(late) or None)

    def clear_again(self, known: Known) -> None:
        """After the files have changed."""
        for round_ in self.closed:
            if round_ not in self._desk.state.book.open_rounds:
                self._desk.clear_again(known, round_)

    def _take_bids_by_hand(self, known: Known, round_: Round) -> None:
        desk = self._desk
        if (
            self.closed[round_].status == NOT_BID
            and (path := bid_path(self._folder, round_)).exists()
        ):
            offer = given_offer(path, desk.feed.timeline, round_, desk.config.site(), str(path))
            self.closed[round_] = Bid(offer, FILED)
            self._journal.keep_bid(round_, self.closed[round_], desk.fallbacks)
            self._reported.pop(round_, None)
            desk.hold(known, round_, offer)
            message = f"Took the bids for {round_name(round_)} from their file."
            self._status.log("bid_adopted", message, **logged(round_))

    def _take_report(self, known: Known, round_: Round) -> None:
        """The journal keeps what was bid, which holds again if the report is taken away."""
        reported, made = traded_path(self._folder, round_).exists(), self.closed[round_].offer
        if not reported and round_ not in self._reported:
            return
        offer = in_force(self._folder, self._desk.feed, round_, made)
        if offer != self._reported.pop(round_, made):
            self._desk.hold(known, round_, offer)
            message = (
                f"The position for {round_name(round_)} is as {'reported' if reported else 'bid'}."
            )
            self._status.log("traded", message, **logged(round_))
        if reported:
            self._reported[round_] = offer


def logged(round_: Round) -> dict[str, Any]:
    """A round's fields in the log."""
    interval = {} if round_.stage.takes_price_limits else {"interval": round_.number + 1}
    return {"day": round_.day, "market": round_.stage.name, **interval}


def _late(round_: Round) -> str:
    stage, day = round_.stage, round_.day
    if stage.compulsory:
        return f"The day-ahead prices for {day} are late; their forecast stands in."
    meanwhile = (
        "all that was offered is held" if isinstance(stage, Reserve) else "their forecast stands in"
    )
    return (
        f"The {stage.name} prices for {day} are late; {meanwhile}. If it did not take place, "
        f"report --traded {round_name(round_)}=0."
    )
