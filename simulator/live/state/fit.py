"""Whether a config is fit to run live, and fits the state that a folder already holds."""

from datetime import date

from market.calendar import DAY, Timeline
from market.errors import InputError
from market.stages import DAY_AHEAD
from simulator.config.loading import load_config
from simulator.config.root import Config
from simulator.data.markets import check_columns, check_rules
from simulator.data.sites import check_site
from simulator.live.exchange.orders import check_layout
from simulator.live.state.feed import Feed
from simulator.live.state.journal import Journal

# What the journal's bids of a further market cannot be read without.
_SHAPE = ("delivery_from", "lead_minutes", "direction", "block_hours")


def live_strategy(config: Config) -> str:
    """The config's only strategy; or S5 if it names several; or else the last that can run live."""
    names = [name for name in config.strategies if name != "oracle"] or ["oracle"]
    return "S5" if "S5" in names else names[-1]


def for_period(feed: Feed, first_day: date, last_day: date) -> Config:
    """The feed's config with its period settled and its one strategy chosen."""
    config = feed.inputs.config
    config.require_timezone()
    check_rules(config, feed.timeline, first_day, min(last_day, first_day + 366 * DAY))
    if not config.retail:
        check_columns(config, feed.inputs.record, first_day - 7 * DAY, first_day)
    config.refuse("Live bids, which know no year's cycles,", "battery.max_cycles_per_year")
    check_layout(config)
    period = {"start": first_day, "end": last_day}
    config = load_config(config, {"period": period, "strategies": [live_strategy(config)]})
    check_site(config, feed.inputs.table, feed.timeline, runs=True)
    if feed.has_load and not (config.site().import_limit_mw and config.scada.units.meter):
        raise InputError(
            "Live, a load is what the meter and the devices leave. Give scada.units.meter, and "
            "plant.import_limit_mw, by which the meter's readings are checked."
        )
    return config


def plant_facts(config: Config, feed: Feed) -> dict[str, object]:
    """What may not change in the life of a journal."""
    facts: dict[str, object] = {
        "strategy": live_strategy(config),
        "market.timezone": config.market.timezone,
        "step_minutes": feed.timeline.step_s // 60,
        "battery.energy_mwh": config.battery.energy_mwh,
    }
    for stage in config.markets().further:
        facts |= {f"{stage.key}.{key}": str(it) for key, it in vars(stage).items() if key in _SHAPE}
    return facts


def check_same_plant(journal: Journal, feed: Feed, facts: dict[str, object]) -> None:
    kept = journal.fact("plant") or {}
    # A market may be added, but the books cannot do without one that has been traded.
    gone = dict.fromkeys(name for name in kept if name.startswith("market."))
    for name, value in (gone | facts).items():
        if kept.get(name, value) != value:
            raise InputError(
                f"{journal.path} was begun with {name} = {kept[name]}, not {value}. "
                "Go back to that, or use another folder."
            )
    _check_products(journal, feed.timeline)


def _check_products(journal: Journal, timeline: Timeline) -> None:
    """Products may change their length from any day that has not been bid."""
    bids = journal.bids(timeline, [DAY_AHEAD])
    for round_, bid in bids.items():
        stored, rows = len(bid.offer.curves), round_.rows
        if (products := len(DAY_AHEAD.product_starts(timeline, rows))) != stored:
            then, now = (len(rows) * timeline.step_s // 60 // n for n in (stored, products))
            first, last = min(r.day for r in bids), max(r.day for r in bids)
            raise InputError(
                f"{journal.path} has bids for {round_.day} in products of {then} minutes, but "
                f"market.product_minutes makes them {now}. Change it only from a day that is not "
                f"bid yet, as in {{{first}: {then}, {last + DAY}: {now}}}."
            )
