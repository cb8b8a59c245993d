"""The `market` section. See docs/config.md."""

import difflib
from collections.abc import Callable
from datetime import date, time
from typing import Annotated, Any, Literal, Self, TypeVar
from zoneinfo import ZoneInfo, available_timezones

from pydantic import Field, ValidationError, field_validator, model_validator

from simulator.config.further_markets import (
    BRITISH,
    MOST_RESERVES,
    IntradaySection,
    ReserveMarketSection,
    check_names,
    is_central_european,
    with_british,
    with_european,
)
from simulator.config.section import (
    UNQUOTED,
    Clock,
    Day,
    NonNegative,
    Number,
    Section,
)

_Minutes = Annotated[Literal[5, 6, 10, 12, 15, 20, 30, 60], UNQUOTED]
_LATE = time(23)
_Keys = TypeVar("_Keys", bound=Section)


class PublishedSection(Section):
    """When a column comes out. `"18:00"` is short for `{at: "18:00"}`."""

    at: Clock | None = None
    """The local time at which a whole day's values come out."""
    days_before: Annotated[int, Field(ge=-366, le=14)] = 1
    """How many days before delivery that happens. A negative number means after."""
    delay_hours: Annotated[NonNegative, Field(le=8784)] | None = None
    """Replaces `at`: each value comes out this long after its interval or its issue."""

    @model_validator(mode="before")
    @classmethod
    def _from_clock(cls, value: Any) -> Any:
        return {"at": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _one_rule(self) -> Self:
        if (self.at is None) == (self.delay_hours is None):
            raise ValueError("give either `at` (a clock time) or `delay_hours`")
        return self


class PremiumSection(Section):
    per_mwh: NonNegative = 0.0
    """The payment per MWh exported."""
    negative_hours: NonNegative | None = 0.0
    """Nothing is paid during a run of negative prices that lasts this long. 0 means any negative
    interval, and `null` never."""


class MarketSection(Section):
    timezone: str = "UTC"
    """The market's zone, such as `Europe/Berlin`. A backtest requires it."""
    currency: Annotated[str, Field(min_length=1, max_length=8)] = "EUR"
    """The currency of all prices and costs."""
    gate_closure: Clock = time(12)
    """When day-ahead bids are due, in local time on the day before delivery."""
    results_at: Clock = time(13)
    """When the day-ahead results come out."""
    day_starts: Clock = time(0)
    """When the delivery day starts. The only other choice is [Britain's](markets.md#britain)
    23:00."""
    local_timezone: str | None = None
    """The zone of your files and of displayed times, where it differs from the market's."""
    product_minutes: _Minutes | Annotated[dict[Day, _Minutes], Field(min_length=1)] | None = None
    """The length of a day-ahead product. The default is the table's step. It may change by delivery
    day, as in `{2025-01-01: 60, 2025-10-01: 15}`."""
    imbalance_delay_hours: Annotated[NonNegative, Field(le=8784)] = 1.0
    """How long after their interval imbalance prices come out."""
    assumed_imbalance_spread: NonNegative | None = None
    """Replaces missing imbalance prices: a surplus earns this much less than the day-ahead price,
    and a shortfall costs this much more."""
    deliberate_imbalance: bool = False
    """Whether S5 may create imbalance for profit."""
    imbalance_margin_per_mwh: NonNegative = 0.0
    """S5 plans as if imbalance cost this much extra. Raise it to give up some earnings for less
    imbalance."""
    volume_tick_mw: Annotated[Number, Field(ge=1e-6)] | None = None
    """If set, bids are rounded to this volume and to `price_tick`, and S5's curves become steps."""
    price_tick: Annotated[Number, Field(ge=1e-4)] = 0.01
    """The exchange's smallest price step."""
    fee_per_mwh: NonNegative = 0.0
    """The fee on day-ahead purchases and sales."""
    impact_per_mw: NonNegative = 0.0
    """[How far each MW traded moves](markets.md#price-impact) the day-ahead price."""
    imbalance_impact_per_mw: NonNegative = 0.0
    """The same for the imbalance price."""
    intraday: dict[str, IntradaySection] | None = None
    """An [intraday market](markets.md). Give an auction a `gate`, and continuous trading a
    `lead_minutes`."""
    reserve: Annotated[dict[str, ReserveMarketSection], Field(max_length=MOST_RESERVES)] | None = (
        None
    )
    """A [reserve market](markets.md)."""
    premium: PremiumSection = PremiumSection()
    """A fixed support payment. With grid charging, only output that is exported directly earns
    it."""
    published: dict[str, PublishedSection] = Field(default_factory=dict)
    """[When the column of this name becomes known](data.md#what-is-known-when)."""
    max_hole_hours: Annotated[NonNegative, Field(le=24)] = 3.0
    """The longest [hole in the data](data.md#holes) that is filled."""
    price_scale: NonNegative = 1.0
    """Multiplies day-ahead prices."""
    spread_scale: NonNegative = 1.0
    """Multiplies the distance between imbalance prices and day-ahead prices."""

    @property
    def ticks(self) -> tuple[float, float] | None:
        return (self.volume_tick_mw, self.price_tick) if self.volume_tick_mw else None

    @property
    def product_lengths(self) -> dict[date, int]:
        """In minutes, from each of some delivery days on."""
        if isinstance(minutes := self.product_minutes, int):
            return {date.min: minutes}
        return dict(minutes or {})

    def from_midnight(self) -> "MarketSection":
        """A day from 23:00 as the same market on Central European time, where that is midnight."""
        if self.day_starts == time(0):
            return self
        if self.day_starts != _LATE or not is_central_european(self.timezone, hours_behind=1):
            raise ValueError(
                'day_starts can only be "23:00", as it is for reserve: british, and only in a '
                "timezone such as Europe/London"
            )
        by_name = {
            kind: {name: _hour_later(keys, key) for name, keys in getattr(self, kind).items()}
            for kind, key in (("intraday", "gate"), ("reserve", "gate"), ("published", "at"))
            if getattr(self, kind)
        }
        zones = {"timezone": "Europe/Brussels", "local_timezone": self.timezone}
        moved = _hour_later(self, "gate_closure", "results_at")
        return moved.model_copy(update={"day_starts": time(0), **zones, **by_name})

    @property
    def goes_beyond_format_1(self) -> bool:
        return bool(self.fee_per_mwh or self.intraday or self.reserve)

    @model_validator(mode="before")
    @classmethod
    def _short_forms(cls, keys: Any) -> Any:
        if not isinstance(keys, dict):
            return keys
        keys = dict(keys)
        if "intraday" in keys:
            keys["intraday"] = with_european(keys["intraday"], keys.get("timezone"))
        reserve = {BRITISH: {}} if keys.get("reserve") == BRITISH else keys.get("reserve")
        if isinstance(reserve, dict) and BRITISH in reserve:
            keys |= {"reserve": with_british(reserve), "day_starts": _LATE}
        for kind in ("intraday", "reserve"):
            if isinstance(keys.get(kind), dict):  # Setting one market to null leaves it out.
                keys[kind] = {name: it for name, it in keys[kind].items() if it is not None}
        return keys

    @field_validator("product_minutes", mode="wrap")
    @classmethod
    def _one_message(cls, value: Any, check: Callable[[Any], Any]) -> Any:
        try:
            return check(value)
        except ValidationError:
            raise ValueError(
                "should be 5, 6, 10, 12, 15, 20, 30 or 60, or such lengths by their first delivery "
                "days, as in {2025-01-01: 60, 2025-10-01: 15}"
            ) from None

    @field_validator("timezone", "local_timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        if name is None:
            return None
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            near = difflib.get_close_matches(name, sorted(available_timezones()), 1, 0.4)
            example = near[0] if near else "Europe/Berlin"
            raise ValueError(f"is not a time zone; use a name such as {example}") from None
        return name

    @model_validator(mode="after")
    def _results_follow_gate(self) -> Self:
        if self.results_at <= self.gate_closure:
            raise ValueError("results_at must be later than gate_closure, or bids would see prices")
        check_names([*(self.intraday or ()), *(self.reserve or ())])
        return self


def _hour_later(section: _Keys, *names: str) -> _Keys:
    """These clock times, and any `delivery_from`, on a clock that is an hour ahead."""
    clocks = {name: clock for name in names if (clock := getattr(section, name)) is not None}
    for name, clock in clocks.items():
        if clock >= _LATE:
            raise ValueError(
                f"{name} is {clock:%H:%M}, in the next delivery day; give one before 23:00"
            )
    if "delivery_from" in section.model_fields_set:
        clocks["delivery_from"] = section.delivery_from  # type: ignore[attr-defined]
    return section.model_copy(update={k: c.replace((c.hour + 1) % 24) for k, c in clocks.items()})
