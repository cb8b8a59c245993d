"""From the journal to a backtest's result: the same ledger, summary and report."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from controller.book import ANY_PRICE, Offer
from controller.plant.battery import Battery
from controller.plant.outages import availability
from controller.plant.site import Delivery
from controller.reserve import activation, oversold
from market.arrays import Floats
from market.calendar import DAY
from market.known import Record
from market.stages import Reserve, Round
from market.table import LOAD, PRICES
from simulator.config.loading import load_config
from simulator.config.root import Config
from simulator.data.inputs import Inputs, prepare
from simulator.engine import accounts
from simulator.engine.strategies import label
from simulator.live.control.limits import usual_limits_mw
from simulator.live.control.progress import MISSED, Interval
from simulator.live.exchange.bid_file import no_offer
from simulator.live.exchange.reports import Reports
from simulator.live.exchange.rounds import round_name
from simulator.live.state.feed import Feed
from simulator.live.state.fit import check_same_plant, for_period, plant_facts
from simulator.live.state.journal import WAITING, WITHHELD, Journal
from simulator.results.result import Result
from simulator.wording import counted

_MEANINGS = {
    "missed": "had a gap in the readings; its energy is estimated, from counters if any",
    "estimated": "had curtailment with no report of available power, which is estimated",
    "safe_state": "had the plant in the safe state for a time",
    "tripped": "had the battery off or at fault",
    "derated": "had the battery derated",
    "soc_doubted": "had a state of charge that disagreed with the energy counted",
    "disobeyed": "had a battery that did not follow its set-point",
    "meter_doubted": "had a meter that disagreed with its counters or with the devices",
    "uncounted": "had energy counters that stood still or lost count; energy is from power",
    "order": "had a grid operator's order",
    "over_limit": "passed a limit at the grid",
    "held": "had the battery held by the operator",
    "set_power": "had the battery's power set by the operator",
    "capped": "had export capped by the operator",
    "withheld": "had bids withheld, by the operator or by a limit",
    "unread_report": "had a report of trades that cannot be read, so the money may be wrong",
}
# With one of these marks, nothing shows that a call would have been answered all through.
_UNANSWERED = {MISSED, "safe_state", "tripped", "disobeyed", "held", "set_power"}
# Delivery may pass a limit by this share of the connection, for ramps and rounding.
_OVER = 0.01
# By round, the offer that is in force, and any fills that were reported.
_Traded = dict[Round, tuple[Offer, tuple[accounts.Fill, ...]]]


def settle(config: Config, folder: Path, warn: Callable[[str], None]) -> Result | None:
    """The result so far of a controller, which may be running, and under any strategy."""
    with closing(Journal(folder, read_only=True)) as journal:
        feed = Feed.of(config, journal)
        facts = plant_facts(config, feed)
        del facts["strategy"]
        check_same_plant(journal, feed, facts)
        return result_so_far(journal, feed, warn=warn)


def result_so_far(
    journal: Journal,
    feed: Feed,
    seconds: Mapping[str, float] | None = None,
    warn: Callable[[str], None] = lambda trouble: None,
) -> Result | None:
    """The whole days that are measured and have all their prices.

    None if there are none yet; `warn` is then told what stands in the way.
    """
    if (plant := journal.fact("plant")) is None:
        return None
    timeline, first_day = feed.timeline, date.fromisoformat(plant["first_day"])
    intervals = journal.intervals(timeline.start(timeline.rows(first_day).start))
    reports = Reports(journal, feed)
    last_day, traded, awaited = _settled_days(journal, feed, reports, first_day, len(intervals))
    troubles = [*filter(None, [awaited, reports.trouble, feed.trouble]), *reports.notes()]
    if last_day < first_day:
        for trouble in troubles:
            warn(trouble)
        return None
    settled = intervals[: len(timeline.span(first_day, last_day))]
    inputs = _as_measured(feed, settled, first_day, last_day, plant["strategy"])
    shift = inputs.timeline.row_at(timeline.origin)
    moved = {r: r._replace(rows=range(r.rows.start + shift, r.rows.stop + shift)) for r in traded}
    offers = {moved[round_]: offer for round_, (offer, _) in traded.items() if offer.curves}
    fills = {moved[round_]: fills for round_, (_, fills) in traded.items() if fills}
    books = inputs.config, inputs.record, inputs.rows, inputs.config.storage()
    ledger, held_mw = measured_ledger(*books, settled, offers, fills)
    for round_, bid in journal.bids(timeline, inputs.config.stages()).items():
        for row in round_.rows if bid.status == WITHHELD and round_ in traded else ():
            settled[row - timeline.rows(first_day).start].mark("withheld")
    unread = {row for r in traded if reports.is_unread(r) for row in moved[r].rows}
    for row, interval, marks in zip(inputs.rows, settled, _grid_marks(inputs, ledger), strict=True):
        interval.marks = sorted({*interval.marks, *marks, *["unread_report"] * (row in unread)})
    ledger["marks"] = [" ".join(interval.marks) for interval in settled]
    marked = Counter(mark for interval in settled for mark in interval.marks)
    warnings = [f"{counted(n, 'interval')} {_MEANINGS[mark]}." for mark, n in marked.items()]
    warnings += _about_reserve(inputs, settled, held_mw)
    if reported := len({round_.day for round_ in traded if round_ in reports}):
        warnings.append(f"Reported trades take the place of bids on {counted(reported, 'day')}.")
    if count := sum(not its and _is_unpriced(feed, r, offer) for r, (offer, its) in traded.items()):
        warnings.append(f"Bids with no price, in {counted(count, 'round')}, count as not traded.")
    if plant["dry_run"]:
        warnings.append("A dry run: the ledger sets what the plant did by itself against the bids.")
    if waiting := len(intervals) - len(settled):
        warnings.append(
            f"The day's end or its prices are awaited for {counted(waiting, 'interval')}."
        )
    name, fallbacks = label(plant["strategy"]), journal.fact("fallbacks") or {}
    seconds, config = seconds or dict.fromkeys(("forecast", "bid", "dispatch"), 0.0), inputs.config
    figures = {
        "strategies": {name: accounts.totals(ledger, config.storage(), timeline.step_h, fallbacks)},
        "seconds": {**seconds, "total": sum(seconds.values())},
        "warnings": inputs.warnings + warnings + troubles,
        "live": {"plant": plant["identity"], "dry_run": plant["dry_run"], "marks": dict(marked)},
    }
    tables = accounts.tables(name, ledger, inputs.timeline, config.stages(), offers)
    return Result("run", inputs, figures, tables, accounts.decimals(tables))


def _settled_days(
    journal: Journal, feed: Feed, reports: Reports, first_day: date, measured: int
) -> tuple[date, _Traded, str | None]:
    """The last day that can be settled, all that was traded up to it, and what the next awaits."""
    by_day: dict[date, dict[Round, Offer]] = defaultdict(dict)
    for round_, bid in journal.bids(feed.timeline, feed.inputs.config.stages()).items():
        # Bids that still await approval when their day is over were never sent.
        unsent = bid.status == WAITING and no_offer(feed.timeline, round_)
        by_day[round_.day][round_] = unsent or bid.offer
    traded: _Traded = {}
    day = first_day
    while len(feed.timeline.span(first_day, day)) <= measured:
        its = {round_: reports.in_force(round_, offer) for round_, offer in by_day[day].items()}
        if awaited := next(_awaited(feed, day, its), None):
            return day - DAY, traded, f"The ledger cannot take in {day} without {awaited}."
        day, traded = day + DAY, traded | its
    return day - DAY, traded, None


def _awaited(feed: Feed, day: date, traded: _Traded) -> Iterator[str]:
    """What a day still lacks. A market needs no price if nothing was bid, or its fills have one."""
    retail = feed.inputs.config.retail_tariff()
    if not (retail or any(round_.stage.compulsory for round_ in traded)):
        yield "its day-ahead bids"
    for round_, (offer, fills) in traded.items():
        stage, columns = round_.stage, {round_.stage.price_column, round_.stage.energy_price_column}
        if not isinstance(stage, Reserve) and fills:
            price = feed.filed(stage.price_column, round_.rows)
            price = price[:: len(price) // len(offer.curves)]
            if np.isnan([price[n] for n, mw, own in fills if mw and own is None]).any():
                yield f"{stage.price_column}, or prices in the report for {round_name(round_)}"
        elif not fills and feed.lacks_award(round_, offer):
            yield f"{stage.price_column}, or a report of what {round_name(round_)} won"
        elif offer.has_volume:
            yield from (
                c
                for c in sorted(columns & {*feed.inputs.table})
                if feed.awaited(c, round_.rows).any()
            )
    prices = retail.columns if retail else PRICES
    yield from (c for c in prices if np.isnan(feed.filed(c, feed.timeline.rows(day))).any())


def _is_unpriced(feed: Feed, round_: Round, offer: Offer) -> bool:
    price = feed.filed(round_.stage.price_column, round_.rows)
    return (
        offer.has_volume and not isinstance(round_.stage, Reserve) and bool(np.isnan(price).any())
    )


def measured_ledger(
    config: Config,
    record: Record,
    rows: range,
    battery: Battery,
    intervals: list[Interval],
    offers: Mapping[Round, Offer],
    fills: accounts.Fills,
) -> tuple[pd.DataFrame, dict[Reserve, Floats]]:
    """And, by interval, the MW held of each reserve product."""
    held_mw: dict[Reserve, Floats] = {
        stage: np.zeros(len(rows)) for stage in config.markets().reserves
    }
    for (stage, _, its, *_), offer in offers.items():
        if isinstance(stage, Reserve):
            price = np.nan_to_num(record.values(stage.price_column, its), nan=ANY_PRICE)
            part = slice(its.start - rows.start, its.stop - rows.start)
            held_mw[stage][part] = stage.clear(record.timeline, its, offer.curves, price)
    deliveries = np.array([i.delivery for i in intervals])
    called_mw = sum(mw * activation(record, stage, rows) for stage, mw in held_mw.items())
    deliveries[:, Delivery._fields.index("called_mwh")] = called_mw * record.timeline.step_h
    in_service, markets = _in_service(battery, intervals), config.markets()
    books = record, rows, markets, offers, deliveries, battery, config.tariff(), in_service, fills
    return accounts.ledger(*books), held_mw


def _grid_marks(inputs: Inputs, ledger: pd.DataFrame) -> list[list[str]]:
    site, record, rows = inputs.config.site(), inputs.record, inputs.rows
    ordered = np.zeros(len(rows), bool)
    for column, usual_mw in usual_limits_mw(site).items():
        ordered |= column in record.columns and record.values(column, rows) < usual_mw
    delivered_mw = ledger["delivered_mwh"].to_numpy() / record.timeline.step_h
    import_mw, export_mw = site.ratings_mw(availability(record, rows))[2:]
    over = (export_mw < site.export_limit_mw) & (
        delivered_mw > export_mw + _OVER * site.export_limit_mw
    )
    over |= (import_mw < site.import_limit_mw) & (
        -delivered_mw > import_mw + _OVER * site.import_limit_mw
    )
    return [
        ["order"] * one + ["over_limit"] * other
        for one, other in zip(ordered.tolist(), over.tolist(), strict=True)
    ]


def _about_reserve(
    inputs: Inputs, intervals: list[Interval], held_mw: Mapping[Reserve, Floats]
) -> Iterator[str]:
    unanswered = np.array([bool({*_UNANSWERED, "derated"} & {*i.marks}) for i in intervals])
    unanswered |= oversold(inputs.config.site(), held_mw, availability(inputs.record, inputs.rows))
    if count := int(np.count_nonzero(sum(held_mw.values()) * unanswered)):
        yield (
            f"Reserve was held in {counted(count, 'interval')} in which calls may have gone "
            "unanswered. What the battery did not cover is unpaid, and fined by any fine_factor; "
            "the ledger knows no other penalty."
        )


def _in_service(battery: Battery, intervals: list[Interval]) -> accounts.InService:
    """The part of the battery's power that could answer a call throughout each interval."""

    def part(interval: Interval, able_mw: float | None, rated_mw: float) -> float:
        if not rated_mw or _UNANSWERED.intersection(interval.marks):
            return 0.0
        if able_mw is None:  # An older state says that it was derated, but not how far.
            return float("derated" not in interval.marks)
        return min(able_mw / rated_mw, 1.0)

    return {
        "up": np.array([part(i, i.discharge_mw, battery.discharge_mw) for i in intervals]),
        "down": np.array([part(i, i.charge_mw, battery.charge_mw) for i in intervals]),
    }


def _as_measured(
    feed: Feed, intervals: list[Interval], first_day: date, last_day: date, strategy: str
) -> Inputs:
    """The inputs with the plant's own power, signals and opening charge, to fit the ledger."""
    config, timeline = for_period(feed, first_day, last_day), feed.inputs.timeline
    table, rows = feed.inputs.table.copy(), timeline.span(first_day, last_day)
    available_mw = np.array([i.delivery.available_mwh for i in intervals]) / timeline.step_h
    scale = config.plant.power_scale if config.plant else 1.0
    table.loc[timeline.times(rows), "power_mw"] = available_mw / (scale or 1.0)
    if feed.has_load:
        load_mwh = np.array([i.delivery.load_mwh for i in intervals])
        table.loc[timeline.times(rows), LOAD] = load_mwh / timeline.step_h
    for time, interval in zip(timeline.times(rows), intervals, strict=True):
        for column, value in feed.other_signals(interval).items():
            table.loc[time, column] = value
    settings: dict[str, object] = {"strategies": [strategy]}
    if energy_mwh := config.battery.energy_mwh:
        settings["battery.soc_initial"] = min(max(intervals[0].opening_mwh / energy_mwh, 0), 1)
    return prepare(load_config(config, settings), table)
