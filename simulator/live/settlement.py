"""From the journal to a backtest's result: the same ledger, summary and report."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from contextlib import closing
from datetime import date
from pathlib import Path

import numpy as np

from controller.book import Offer
from controller.plant.battery import Battery
from controller.plant.site import Delivery
from controller.reserve import activation
from market.arrays import Floats
from market.calendar import DAY
from market.stages import Reserve, Round
from market.table import PRICES
from simulator.config.loading import load_config
from simulator.config.root import Config
from simulator.data.inputs import Inputs, prepare
from simulator.engine import accounts
from simulator.engine.strategies import label
from simulator.live.control.metering import MISSED, Interval
from simulator.live.exchange.rounds import traded_path
from simulator.live.exchange.traded import in_force
from simulator.live.state.feed import Feed
from simulator.live.state.fit import check_same_plant, for_period, plant_facts
from simulator.live.state.journal import Journal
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
}
# With one of these marks, nothing shows that a call would have been answered all through.
_UNANSWERED = {MISSED, "safe_state", "tripped", "disobeyed"}


def settle(config: Config, folder: Path) -> Result | None:
    """The result so far of a controller, which may be running, and under any strategy."""
    with closing(Journal(folder, read_only=True)) as journal:
        feed = Feed(config, journal.data())
        facts = plant_facts(config, feed)
        del facts["strategy"]
        check_same_plant(journal, facts)
        return result_so_far(journal, feed)


def result_so_far(
    journal: Journal, feed: Feed, seconds: Mapping[str, float] | None = None
) -> Result | None:
    """The whole days that are measured and have all their prices; None if there are none yet."""
    if (plant := journal.fact("plant")) is None:
        return None
    timeline, first_day = feed.timeline, date.fromisoformat(plant["first_day"])
    intervals = journal.intervals(timeline.start(timeline.rows(first_day).start))
    by_day: dict[date, dict[Round, Offer]] = defaultdict(dict)
    for round_, bid in journal.bids(timeline, feed.inputs.config.stages()).items():
        by_day[round_.day][round_] = bid.offer
    offers: dict[Round, Offer] = {}
    last_day, folder = first_day - DAY, journal.path.parent
    while len(timeline.span(first_day, day := last_day + DAY)) <= len(intervals):
        traded = {r: in_force(folder, feed, r, offer) for r, offer in by_day[day].items()}
        if not _is_priced(feed, day, traded):
            break
        last_day, offers = day, offers | traded
    if last_day < first_day:
        return None
    settled = intervals[: len(timeline.span(first_day, last_day))]
    inputs = _as_measured(feed, settled, first_day, last_day, plant["strategy"])
    config, timeline, record = inputs.config, inputs.timeline, inputs.record
    shift = timeline.row_at(feed.timeline.origin)
    made = {
        round_._replace(rows=range(round_.rows.start + shift, round_.rows.stop + shift)): offer
        for round_, offer in offers.items()
        if offer.curves
    }
    reported = len({round_.day for round_ in offers if traded_path(folder, round_).exists()})
    deliveries = np.array([interval.delivery for interval in settled])
    held_mw, called_mw = _reserve(inputs, made)
    deliveries[:, Delivery._fields.index("called_mwh")] = called_mw * timeline.step_h
    battery, stages = config.storage(), config.stages()
    in_service = _in_service(battery, settled)
    ledger = accounts.ledger(
        record,
        inputs.rows,
        config.markets(),
        made,
        deliveries,
        battery,
        config.tariff(),
        in_service,
    )
    ledger["marks"] = [" ".join(interval.marks) for interval in settled]
    marked = Counter(mark for interval in settled for mark in interval.marks)
    warnings = [f"{counted(n, 'interval')} {_MEANINGS[mark]}." for mark, n in marked.items()]
    if reported:
        warnings.append(f"Reported trades take the place of bids on {counted(reported, 'day')}.")
    unanswered = [bool({*_UNANSWERED, "derated"} & {*i.marks}) for i in settled]
    if count := int(np.count_nonzero(held_mw[unanswered])):
        warnings.append(
            f"Reserve was held in {counted(count, 'interval')} in which calls may have gone "
            "unanswered. What was not covered is unpaid, but the ledger knows no penalty."
        )
    if count := sum(_has_unpriced_bids(feed, *pair) for pair in offers.items()):
        warnings.append(f"Bids with no price, in {counted(count, 'round')}, count as not traded.")
    if feed.trouble:
        warnings.append(feed.trouble)
    if plant["dry_run"]:
        warnings.append("A dry run: the ledger sets what the plant did by itself against the bids.")
    if waiting := len(intervals) - len(settled):
        warnings.append(
            f"The day's end or its prices are awaited for {counted(waiting, 'interval')}."
        )
    name, fallbacks = label(plant["strategy"]), journal.fact("fallbacks") or {}
    seconds = seconds or dict.fromkeys(("forecast", "bid", "dispatch"), 0.0)
    figures = {
        "strategies": {name: accounts.totals(ledger, battery, timeline.step_h, fallbacks)},
        "seconds": {**seconds, "total": sum(seconds.values())},
        "warnings": inputs.warnings + warnings,
        "live": {"plant": plant["identity"], "dry_run": plant["dry_run"], "marks": dict(marked)},
    }
    tables = accounts.tables(name, ledger, timeline, stages, made)
    return Result("run", inputs, figures, tables, accounts.decimals(tables))


def _is_priced(feed: Feed, day: date, offers: Mapping[Round, Offer]) -> bool:
    """Whether the day's prices have all come. A market that nothing was bid in needs none."""
    if not any(round_.stage.compulsory for round_ in offers):
        return False
    for round_ in (round_ for round_, offer in offers.items() if _is_bid(offer)):
        columns = {round_.stage.price_column, round_.stage.energy_price_column} & {
            *feed.inputs.table
        }
        if any(feed.awaited(column, round_.rows).any() for column in columns):
            return False
    return all(np.isfinite(feed.filed(name, feed.timeline.rows(day))).all() for name in PRICES)


def _is_bid(offer: Offer) -> bool:
    return any(any(curve.volumes_mw) for curve in offer.curves)


def _has_unpriced_bids(feed: Feed, round_: Round, offer: Offer) -> bool:
    return _is_bid(offer) and bool(
        np.isnan(feed.filed(round_.stage.price_column, round_.rows)).any()
    )


def _reserve(inputs: Inputs, offers: Mapping[Round, Offer]) -> tuple[Floats, Floats]:
    """For each interval of the period, the MW held of all products, and the MW called."""
    record, (held_mw, called_mw) = inputs.record, np.zeros((2, len(inputs.rows)))
    for (stage, _, rows, *_), offer in offers.items():
        if isinstance(stage, Reserve):
            price = record.values(stage.price_column, rows)
            won_mw = stage.clear(record.timeline, rows, offer.curves, price)
            part = slice(rows.start - inputs.rows.start, rows.stop - inputs.rows.start)
            held_mw[part] += won_mw
            called_mw[part] += won_mw * activation(record, stage, rows)
    return held_mw, called_mw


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
    """The inputs with the plant's own power, calls and opening charge, to fit the ledger."""
    config, timeline = for_period(feed, first_day, last_day), feed.inputs.timeline
    table, rows = feed.inputs.table.copy(), timeline.span(first_day, last_day)
    available_mw = np.array([i.delivery.available_mwh for i in intervals]) / timeline.step_h
    scale = config.plant.power_scale if config.plant else 1.0
    table.loc[timeline.times(rows), "power_mw"] = available_mw / (scale or 1.0)
    for time, interval in zip(timeline.times(rows), intervals, strict=True):
        for column, part in feed.other_calls(interval).items():
            table.loc[time, column] = part
    settings: dict[str, object] = {"strategies": [strategy]}
    if energy_mwh := config.battery.energy_mwh:
        settings["battery.soc_initial"] = min(max(intervals[0].opening_mwh / energy_mwh, 0), 1)
    return prepare(load_config(config, settings), table)
