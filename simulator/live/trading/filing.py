"""What becomes of a round's offer: it is filed, waits for approval, or does not go out."""

from controller.book import Offer
from market.stages import Round
from simulator.live.exchange.bid_file import bid_table, no_offer, write_bids
from simulator.live.exchange.orders import order_path, round_order, write_order
from simulator.live.exchange.rounds import bid_deadline, bid_path, round_name
from simulator.live.state.journal import FILED, NOT_BID, WITHHELD, Bid, Journal
from simulator.live.status.log import Status
from simulator.live.trading.approvals import Verdict
from simulator.live.trading.feed_desk import FeedDesk
from simulator.live.trading.revisions import logged


class Filing:
    def __init__(self, desk: FeedDesk, journal: Journal, status: Status) -> None:
        self._desk, self._journal, self._status = desk, journal, status
        self._folder, self._timeline = journal.path.parent, desk.feed.timeline

    def filed(self, round_: Round, offer: Offer) -> Bid:
        desk, path = self._desk, bid_path(self._folder, round_)
        # The config may have changed since it was made. The bid file, which counts, is last.
        offer = round_order(desk.config, self._timeline, round_, offer, desk.note)
        if for_exchange := order_path(desk.config, round_, path):
            write_order(desk.config, for_exchange, self._timeline, round_, offer)
        write_bids(path, bid_table(self._timeline, round_, offer))
        self._journal.keep_bid(round_, bid := Bid(offer, FILED), desk.fallbacks)
        self._status.counts["bids"] += 1
        quiet = round_.stage in desk.markets.continuous
        message = "" if quiet else f"The bids for {round_name(round_)} are in {path}."
        self._status.log("bid", message, file=path.name, **logged(round_))
        if round_.stage.compulsory:
            self._status.last_bid = round_.day.isoformat()
        return bid

    def missed(self, round_: Round, cause: str = "gate missed", why: str = "") -> Bid:
        day_ahead = round_.stage.compulsory
        self._desk.note(f"{cause}: nothing bid" + ("" if day_ahead else f" in {round_.stage.name}"))
        why = why or f"The gate for {round_name(round_)} was missed."
        self._status.log("gate_missed", why, warning=True, **logged(round_))
        return Bid(no_offer(self._timeline, round_), NOT_BID)

    def withheld(self, round_: Round, why: str) -> Bid:
        message = f"Nothing is bid for {round_name(round_)}. {why}"
        self._status.log("withheld", message, warning=True, **logged(round_))
        return Bid(no_offer(self._timeline, round_), WITHHELD)

    def barred(self, round_: Round) -> str | None:
        """Why no bid may go out now, if that is so."""
        if stop := self._status.overrides.stop_in(round_.stage):
            return f"{stop}: {stop.reason}"
        return self._status.problems.get("loss")

    def after(self, verdict: Verdict, now: float) -> Bid:
        """Act on the end of a wait for approval."""
        (round_, offer, approved), config = verdict, self._desk.config
        if bid_path(self._folder, round_).exists():
            # By hand, or just before a crash. It is adopted as after any missed gate.
            return Bid(no_offer(self._timeline, round_), NOT_BID)
        if why := "The bids were rejected." if approved is False else self.barred(round_):
            return self.withheld(round_, why)
        if now > bid_deadline(config, round_):
            return self.missed(round_)
        if approved or config.scada.approval.unanswered == "send":
            return self.filed(round_, offer)
        return self.missed(round_, "not approved", f"Nobody approved {round_name(round_)}.")
