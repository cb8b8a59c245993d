"""The `market` section. See docs/config.md."""

import difflib
from datetime import time
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import Field, field_validator, model_validator

from simulator.config.further_markets import (
    MOST_RESERVES,
    IntradaySection,
    ReserveMarketSection,
    check_names,
    with_european,
)
from simulator.config.section import (
    UNQUOTED,
    Clock,
    NonNegative,
    Number,
    Section,
)


class PublishedSection(Section):
    """When a column comes out. `"18:00"` is short for `{at: "18:00"}`."""

    at: Clock | None = None
    days_before: Annotated[int, Field(ge=-366, le=14)] = 1
    delay_hours: Annotated[NonNegative, Field(le=8784)] | None = None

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
    negative_hours: NonNegative | None = 0.0


class MarketSection(Section):
    timezone: str = "UTC"
    currency: Annotated[str, Field(min_length=1, max_length=8)] = "EUR"
    gate_closure: Clock = time(12)
    results_at: Clock = time(13)
    product_minutes: Annotated[Literal[5, 6, 10, 12, 15, 20, 30, 60], UNQUOTED] | None = None
    imbalance_delay_hours: Annotated[NonNegative, Field(le=8784)] = 1.0
    assumed_imbalance_spread: NonNegative | None = None
    deliberate_imbalance: bool = False
    imbalance_margin_per_mwh: NonNegative = 0.0
    volume_tick_mw: Annotated[Number, Field(ge=1e-6)] | None = None
    price_tick: Annotated[Number, Field(ge=1e-4)] = 0.01
    fee_per_mwh: NonNegative = 0.0
    intraday: dict[str, IntradaySection] | None = None
    reserve: Annotated[dict[str, ReserveMarketSection], Field(max_length=MOST_RESERVES)] | None = (
        None
    )
    premium: PremiumSection = PremiumSection()
    published: dict[str, PublishedSection] = Field(default_factory=dict)
    max_hole_hours: Annotated[NonNegative, Field(le=24)] = 3.0
    price_scale: NonNegative = 1.0
    spread_scale: NonNegative = 1.0

    @property
    def ticks(self) -> tuple[float, float] | None:
        return (self.volume_tick_mw, self.price_tick) if self.volume_tick_mw else None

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
        for kind in ("intraday", "reserve"):
            if isinstance(keys.get(kind), dict):  # Setting one market to null leaves it out.
                keys[kind] = {name: it for name, it in keys[kind].items() if it is not None}
        return keys

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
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
