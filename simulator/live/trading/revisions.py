"""What follows a gate: bids made by hand, reported trades, late prices and what they bind us to."""

from typing import Any
from zlib import crc32

from controller.book import Offer
from controller.plant.outages import expected_availability
from market.errors import InputError
from market.known import Known
from market.stages import Reserve, Round
from simulator.live.control.cover import oversold_message
from simulator.live.exchange.bid_file import given_offer
from simulator.live.exchange.orders import energy_path
from simulator.live.exchange.regelleistung import needs_energy_bids
from simulator.live.exchange.reports import Reports
from simulator.live.exchange.rounds import bid_path, round_name
from simulator.live.state.disk import write_durably
from simulator.live.state.journal import FILED, NOT_BID, UNSENT, Bid, Journal
from simulator.live.status.log import Status
from simulator.live.trading.feed_desk import FeedDesk


class Revisions:
    """It has each round from its gate until its delivery ends, and reserve until it is settled."""

    def __init__(self, desk: FeedDesk, journal: Journal, status: Status, since: int | None) -> None:
        self._desk, self._journal, self._status = desk, journal, status
        self._folder, timeline = journal.path.parent, desk.feed.timeline
        self._closed: dict[Round, Bid] = {}
        if since is not None:
            bids = journal.bids(timeline, desk.markets.reserves)
            bids |= journal.bids(timeline, desk.markets.energy, timeline.calendar.day_of(since))
            self._closed = {round_: bid for round_, bid in bids.items() if round_.gate < since}
        self.reports = Reports(journal, desk.feed)
        self._keep(self.reports.changed)
        self._in_force: dict[Round, Offer] = {}
        self._energy_bids: dict[str, int] = journal.fact("energy_bids") or {}

    def close(self, round_: Round, bid: Bid) -> None:
        self._closed[round_] = bid
        self._in_force.pop(round_, None)

    def revise(self, known: Known) -> None:
        """Take up what the operator has bid by hand or reported, and say what is still awaited."""
        desk, reports, status = self._desk, self.reports, self._status
        self._keep(reports.refresh())
        status.problem("traded", reports.trouble)
        unsettled = {r for r, bid in self._closed.items() if desk.feed.lacks_award(r, bid.offer)}
        self._closed = {
            r: bid for r, bid in self._closed.items() if r.rows.stop > known.row or r in unsettled
        }
        running = [round_ for round_ in self._closed if round_.rows.stop > known.row]
        self._in_force = {r: offer for r, offer in self._in_force.items() if r in self._closed}
        unreadable = None
        for round_ in running:
            try:
                self._take_bids_by_hand(known, round_)
            except InputError as error:
                unreadable = str(error)
            self._take_report(known, round_)
        status.problem("bid_file", unreadable)
        missed = [
            f"Nothing was bid for {round_name(round_)}, so its position is zero. Put any bids that "
            f"were sent by hand in {bid_path(self._folder, round_)}, or report with --traded."
            for round_ in running
            if self._closed[round_].status == NOT_BID and round_ not in reports
        ]
        status.problem("gate", " ".join(missed) or None)
        late = [
            _late(round_)
            for round_ in self._closed
            if (round_ in desk.unpriced if round_ in running else round_ in unsettled)
            and (round_.stage.compulsory or round_ not in reports)
        ]
        status.problem("prices", " ".join(late) or None)
        self._look_at_reserve(known)

    def clear_again(self, known: Known) -> None:
        """After the files have changed."""
        for round_ in self._closed:
            if round_ not in self._desk.state.book.open_rounds:
                self._desk.clear_again(known, round_)

    def _look_at_reserve(self, known: Known) -> None:
        """Say if more is held than can be given, and write the energy bids that it calls for."""
        desk, timeline = self._desk, known.timeline
        rounds = [
            r for r in self._closed if isinstance(r.stage, Reserve) and r.rows.stop > known.row
        ]
        rows = range(known.row, max((r.rows.stop for r in rounds), default=known.row + 1))
        held_mw = desk.state.book.reserve_mw(timeline, rows)
        limits = expected_availability(known, rows)
        self._status.problem(
            "reserve_ahead", oversold_message(desk.config.site(), timeline, rows, held_mw, limits)
        )
        book = desk.state.book
        for round_ in (r for r in rounds if needs_energy_bids(desk.config, r.stage)):
            # They are priced on the day-ahead auction, which is hours before their own gates.
            due = known.now >= timeline.calendar.results(round_.day)
            if due and round_ in book.offers and round_ not in book.open_rounds:
                self._write_energy_bids(known, round_)

    def _write_energy_bids(self, known: Known, round_: Round) -> None:
        """Again whenever what was won, or the day's prices, turn out otherwise."""
        name, text = round_name(round_), self._desk.energy_bids(known, round_)
        if self._energy_bids.get(name) == (digest := crc32(text.encode())):
            return
        write_durably(path := energy_path(bid_path(self._folder, round_)), text)
        changed = "have changed, and " * (name in self._energy_bids)
        current = {*map(round_name, self._closed)}
        self._energy_bids = {n: it for n, it in self._energy_bids.items() if n in current}
        self._energy_bids[name] = digest
        self._journal.keep("energy_bids", self._energy_bids)
        message = f"The energy bids for {name} {changed}are in {path}."
        self._status.log("energy_bids", message, file=path.name, **logged(round_))

    def _keep(self, changed: dict[str, Any]) -> None:
        if changed:
            self._journal.keep_reports(changed)
        for name, kept in changed.items():
            for note in kept["notes"] if kept else ():
                self._status.log("caution", f"traded/{name}: {note}", warning=True)

    def _take_bids_by_hand(self, known: Known, round_: Round) -> None:
        desk = self._desk
        if (
            self._closed[round_].status in UNSENT
            and (path := bid_path(self._folder, round_)).exists()
        ):
            offer = given_offer(path, desk.feed.timeline, round_, desk.config.site(), str(path))
            self._closed[round_] = Bid(offer, FILED)
            self._journal.keep_bid(round_, self._closed[round_], desk.fallbacks)
            self._in_force.pop(round_, None)
            desk.hold(known, round_, offer)
            message = f"Took the bids for {round_name(round_)} from their file."
            self._status.log("bid_adopted", message, **logged(round_))

    def _take_report(self, known: Known, round_: Round) -> None:
        """The journal keeps what was bid, which holds again if the report is taken away."""
        reported, made = round_ in self.reports, self._closed[round_].offer
        if not reported and round_ not in self._in_force:
            return
        offer, before = self.reports.in_force(round_, made)[0], self._in_force.pop(round_, None)
        if offer != before or not reported:
            (self._desk.reported.add if reported else self._desk.reported.discard)(round_)
            self._desk.hold(known, round_, offer)
        if offer != (before or made):
            message = (
                f"The position for {round_name(round_)} is as {'reported' if reported else 'bid'}."
            )
            self._status.log("traded", message, **logged(round_))
        if reported:
            self._in_force[round_] = offer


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
        f"The {stage.name} prices for {day} are late; {meanwhile}. Add them, or report what was "
        f"sold: --traded {round_name(round_)}=0 if it did not take place."
    )
