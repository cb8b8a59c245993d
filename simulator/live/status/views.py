"""What the page shows, as plain values. docs/page.md lists them."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from market.calendar import DAY
from market.errors import InputError
from simulator.config.root import Config
from simulator.engine.strategies import label
from simulator.live.exchange.rounds import bid_deadline, round_name
from simulator.live.state.journal import Journal
from simulator.live.status.health import health
from simulator.live.status.log import Status, iso_utc
from simulator.live.status.why import why
from simulator.live.trading.desk import LiveDesk
from simulator.results.report.explorer import day_explorer
from simulator.results.report.ledgers import Ledgers

_DAYS_OF_BIDS = 7


def state(
    config: Config, status: Status, desk: LiveDesk | None, money: Mapping[str, float]
) -> dict[str, Any]:
    reading, prospect = status.reading, desk.prospect if desk else None
    flows = ("pv_mw", "available_mw", "battery_mw", "meter_mw", "stored_mwh")
    usual_mw = config.site().export_limit_mw, config.site().import_limit_mw
    limits = zip(("export", "import"), status.grid_mw or usual_mw, usual_mw, strict=True)
    coming = [r for s in config.stages() for r in desk.coming_rounds(s)[:1]] if desk else []
    return health(status, money) | {
        "now": status.now and iso_utc(status.now),
        "overdue": status.is_overdue,
        "timezone": status.timezone,
        "currency": config.market.currency,
        "strategy": status.strategy,
        "synthetic": config.synthetic,
        "markets": [stage.name for stage in config.stages()],
        "why": why(status, prospect if money else None),
        **{name: getattr(reading, name, None) for name in flows},
        "energy_mwh": status.energy_mwh,
        "position_mw": status.position_mw,
        "called_mw": status.called_mw,
        "reserve_mw": {stage.name: mw for stage, mw in status.reserve_mw.items() if mw},
        "grid_limits_mw": {way: mw for way, mw, usual in limits if mw < usual},
        "overrides": [
            it._asdict() | {"name": name, "end": iso_utc(it.end), "message": str(it)}
            for name, it in status.overrides.items()
        ],
        "waiting": status.waiting,
        "gates": [
            {
                "name": round_name(round_),
                "market": round_.stage.name,
                "gate": iso_utc(round_.gate),
                "deadline": iso_utc(bid_deadline(config, round_)),
                "needs_approval": round_.stage.name in config.scada.approval.markets,
                "stopped": status.overrides.at(round_.gate).stop_in(round_.stage) is not None,
            }
            for round_ in sorted(coming, key=lambda round_: round_.gate)
        ],
        "edition": prospect and prospect.edition,
    }


class _Provisional(Ledgers):
    """A ledger that has its prices beside it, and no folder or benchmark yet."""

    @cached_property
    def table(self) -> pd.DataFrame:
        return self.common

    @cached_property
    def gains(self) -> dict[str, pd.DataFrame]:
        return {}


def plan(desk: LiveDesk) -> dict[str, Any]:
    """For the report's day explorer. Of the prices that are not out, only day-ahead's is shown."""
    if desk.config.retail:
        raise InputError("A site on `retail` has no positions to show.")
    if (prospect := desk.prospect) is None:
        raise InputError("The plant has not been read yet.")
    known, rows, config = prospect.known, prospect.rows, desk.config
    columns = ("price_surplus", "price_shortfall", *(s.price_column for s in desk.markets.intraday))
    ledger = prospect.ledger.assign(**{column: known.values(column, rows) for column in columns})
    keys, name = config.model_dump(mode="json"), label(config.strategies[0])
    keys["battery"]["soc_initial"] = prospect.opening_soc
    summary = {"config": keys, "currency": config.market.currency}
    ledgers = _Provisional(Path(), summary, {name: ledger.tz_convert(config.calendar().timezone)})
    now = (known.now - known.timeline.start(rows.start)) / known.timeline.step_s
    return {**day_explorer(ledgers, name).data, "now": now}


def bids(desk: LiveDesk, journal: Journal, status: Status) -> dict[str, Any]:
    """The last week's rounds, the latest first."""
    timeline, files = desk.feed.timeline, dict[str, list[str]]()
    since = timeline.calendar.day_of(int(status.now or 0)) - _DAYS_OF_BIDS * DAY
    for folder in ("waiting", "bids", "traded"):
        for path in sorted((journal.path.parent / folder).glob("[0-9]*.csv")):
            name = path.name.partition(".")[0].removesuffix("-energy")
            files.setdefault(name, []).append(f"{folder}/{path.name}")
    rounds = [
        {
            "name": (name := round_name(round_)),
            "gate": iso_utc(round_.gate),
            "status": bid.status,
            "least_mw": min((c.volumes_mw[0] for c in bid.offer.curves), default=0.0),
            "most_mw": max((c.volumes_mw[-1] for c in bid.offer.curves), default=0.0),
            "files": files.get(name, []),
        }
        for round_, bid in journal.bids(timeline, desk.config.stages(), since).items()
    ]
    return {"rounds": rounds[::-1]}
