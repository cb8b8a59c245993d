"""The intraday and reserve markets under `market`. See docs/markets.md."""

import re
from collections.abc import Iterable
from datetime import datetime, time, timedelta
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import Field, model_validator

from market.stages import Auction, Continuous, Reserve
from simulator.config.contracts import ContractsSection
from simulator.config.section import BlockHours, Clock, Count, NonNegative, Number, Section

EUROPEAN, BRITISH = "european", "british"
# Europe's three auctions, on Central European time.
EUROPEAN_AUCTIONS: dict[str, dict[str, Any]] = {
    "ida1": {"gate": "15:00"},
    "ida2": {"gate": "22:00"},
    "ida3": {"gate": "10:00", "days_before": 0, "delivery_from": "12:00"},
}
# Dynamic Containment, Moderation and Regulation, each Low and High, on British time.
BRITISH_SERVICES: dict[str, dict[str, Any]] = {
    f"d{service}{letter}": {
        "gate": "14:00", "direction": way, "hours_held": hours, "power_factor": factor, "lot_mw": 1
    }
    for service, hours, factor in (("c", 0.25, 1.1), ("m", 0.5, 1.2), ("r", 1, 1.4))
    for letter, way in (("l", "up"), ("h", "down"))
}  # fmt: skip
_MOST_MARKETS, MOST_RESERVES = 24, 8
# Each would give a column, or a source of income, the name of one that is always there.
_OURS = (
    "da", "day_ahead", "surplus", "shortfall", "imbalance", "fees", "available", "curtailed",
    "battery", "stored", "bid", "delivered", "position", "called", "uncovered", "power",
    "premium", "auxiliary", *ContractsSection.model_fields,
)  # fmt: skip
_ResultsMinutes = Annotated[Count, Field(le=1440)]


class IntradaySection(Section):
    gate: Clock | None = None
    """The local time at which the auction closes."""
    days_before: Annotated[int, Field(ge=0, le=1)] = 1
    """How many days before delivery it closes, 1 or 0."""
    results_minutes: _ResultsMinutes = 30
    """How long after the gate the results come out."""
    delivery_from: Clock = time(0)
    """The start of the first interval of the day that it trades."""
    lead_minutes: Annotated[Count, Field(le=600)] | None = None
    """Each interval is traded once, this long before it starts, and settled at an index."""
    fee_per_mwh: NonNegative = 0.0
    """The fee on purchases and sales. For an index, add half the bid-ask spread."""
    impact_per_mw: NonNegative = 0.0
    """How far each MW traded moves the price."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.gate is None) == (self.lead_minutes is None):
            raise ValueError("give either `gate`, for an auction, or `lead_minutes`")
        if self.lead_minutes and self.delivery_from != time(0):
            raise ValueError("delivery_from is for auctions; continuous trading covers all day")
        return self

    def stage(self, name: str) -> Auction | Continuous:
        if self.lead_minutes:
            costs = {"fee_per_mwh": self.fee_per_mwh, "impact_per_mw": self.impact_per_mw}
            return Continuous(name=name, lead_minutes=self.lead_minutes, **costs)
        return Auction(name=name, **{k: v for k, v in self if k != "lead_minutes"})


class ReserveMarketSection(Section):
    gate: Clock
    """The local time at which the auction closes."""
    days_before: Annotated[int, Field(ge=1, le=7)] = 1
    """How many days before delivery it closes."""
    results_minutes: _ResultsMinutes = 30
    """How long after the gate the results come out."""
    direction: Literal["up", "down", "both"]
    """Downward reserve needs grid charging."""
    block_hours: BlockHours = 4
    """The length of a product on the local clock."""
    pay_as_bid: bool = False
    """Whether winners get their own price instead of the clearing price."""
    hours_held: Annotated[NonNegative, Field(le=24)] = 1.0
    """The MWh to keep ready for each MW sold, in each direction."""
    power_factor: Annotated[Number, Field(ge=1, le=10)] = 1.0
    """The MW of battery needed for each MW sold."""
    lot_mw: NonNegative = 0.0
    """Sales are multiples of this. Use 0 for a pool."""
    fine_factor: Annotated[NonNegative, Field(le=1000)] = 0.0
    """Uncovered reserve is unpaid, and is also fined this many times its pay."""

    def stage(self, name: str) -> Reserve:
        return Reserve(name=name, **dict(self))


def with_european(intraday: Any, timezone: Any) -> Any:
    """`european`, alone or as a name with the keys that they share, stands for the three."""
    if intraday == EUROPEAN:
        intraday = {EUROPEAN: {}}
    if not isinstance(intraday, dict) or EUROPEAN not in intraday:
        return intraday
    shared = intraday[EUROPEAN] or {}
    if not isinstance(shared, dict) or set(shared) - {
        "fee_per_mwh",
        "impact_per_mw",
        "results_minutes",
    }:
        raise ValueError(
            "intraday.european takes only fee_per_mwh, impact_per_mw and results_minutes"
        )
    if twice := set(EUROPEAN_AUCTIONS) & set(intraday):
        raise ValueError(f"intraday.{min(twice)} is part of intraday.european; keep one")
    if not is_central_european(timezone):
        raise ValueError(
            "intraday.european closes on Central European time, which `timezone` is not on; "
            "name each auction with its local gate"
        )
    others = {name: keys for name, keys in intraday.items() if name != EUROPEAN}
    return {name: keys | shared for name, keys in EUROPEAN_AUCTIONS.items()} | others


def with_british(reserve: dict[str, Any]) -> dict[str, Any]:
    """`british`, with any keys that they share, stands for the six. One may be changed by name."""
    shared, own = reserve[BRITISH] or {}, {k: v for k, v in reserve.items() if k != BRITISH}
    if not isinstance(shared, dict) or "direction" in shared:
        raise ValueError("reserve.british takes the keys of a reserve market, but for direction")
    six = {name: keys | shared for name, keys in BRITISH_SERVICES.items()}
    changed = {k: six[k] | keys for k, keys in own.items() if k in six and isinstance(keys, dict)}
    return six | own | changed


def check_names(names: Iterable[str]) -> None:
    names = list(names)
    if len(names) > _MOST_MARKETS:
        raise ValueError(f"there are more than the limit of {_MOST_MARKETS} markets")
    for name in names:
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,39}", name):
            raise ValueError(f"{name!r:.50} cannot name a market; use letters, digits and _")
        if name.lower() in _OURS or "forecast" in name or name.endswith(("_mean", "_energy")):
            raise ValueError(f"the name {name} clashes with a column of pvbess; choose another")
        if [other.lower() for other in names].count(name.lower()) > 1:
            raise ValueError(f"two markets are named {name}; rename one")


def is_central_european(timezone: Any, hours_behind: int = 0) -> bool:
    try:
        zones = ZoneInfo(timezone), ZoneInfo("Europe/Brussels")
    except (KeyError, ValueError, OSError, TypeError):
        return False
    days = datetime(2025, 1, 15), datetime(2025, 7, 15)
    behind = timedelta(hours=hours_behind)
    return all(zones[0].utcoffset(day) == zones[1].utcoffset(day) - behind for day in days)  # type: ignore[operator]
