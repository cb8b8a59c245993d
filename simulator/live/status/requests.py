"""What an operator may ask for, checked. docs/page.md has the API."""

import re
from datetime import datetime, timedelta
from typing import Annotated, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Base64Bytes, Field, model_validator

from market.errors import InputError
from simulator.config.root import Config
from simulator.config.section import Number, Section
from simulator.live.control.overrides import Kind, Override
from simulator.live.exchange.rounds import stage_named
from simulator.live.status.log import local_time

_LONGEST_DAYS = 7


def _one_line(text: str) -> str:
    text = " ".join(text.split())
    if not (text and text.isprintable()):
        raise ValueError("say why, in plain text")
    return text


_Name = Annotated[str, Field(max_length=80)]


class Action(Section):
    reason: Annotated[str, Field(max_length=200), AfterValidator(_one_line)]


class Named(Action):
    """About an override or a round."""

    name: _Name


class Fills(Named):
    volumes_mw: Annotated[list[Number], Field(max_length=1500)] | None = None
    file: Base64Bytes | None = None
    file_name: Annotated[str, Field(max_length=255)] = "fills.csv"

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if (self.volumes_mw is None) == (self.file is None):
            raise ValueError("give either the MW or a file")
        return self


class Overriding(Action):
    kind: Kind
    until: _Name
    mw: Number | None = None
    market: _Name | None = None

    def checked(self, config: Config, now: float) -> Override:
        kind, mw, site = self.kind, self.mw, config.site()
        for key, needed in (("mw", kind in ("power", "cap")), ("market", kind == "stop_bids")):
            if needed == (getattr(self, key) is None):
                raise InputError(f"{kind} {'needs its' if needed else 'takes no'} {key}.")
        if kind in ("hold", "power") and not site.battery.discharge_mw:
            raise InputError("This plant has no battery.")
        least_mw, most_mw = 0.0, site.export_limit_mw
        if kind == "power":
            least_mw, most_mw = -site.battery.charge_mw, site.battery.discharge_mw
        if mw is not None and not least_mw <= mw <= most_mw:
            raise InputError(f"{mw:g} MW is beyond the plant. Give {least_mw:g} to {most_mw:g}.")
        if self.market is not None:
            stage_named(config, self.market)
        end = end_of(self.until, now, config.calendar().shown_timezone)
        return Override(kind, end, self.reason, mw or 0.0, self.market)


def duration_s(text: str) -> int | None:
    found = re.fullmatch(r"(?:(\d+(?:\.\d+)?) ?h)? ?(?:(\d+) ?m(?:in)?)?", text.strip().lower())
    return round(3600 * float(found[1] or 0) + 60 * int(found[2] or 0)) if found else None


def end_of(text: str, now: float, timezone: str) -> int:
    """From a duration, a local date and time, or a time alone, which is the next such."""
    if (seconds := duration_s(text)) is not None:
        end = int(now) + seconds
    else:
        end = _instant(text.strip(), datetime.fromtimestamp(now, ZoneInfo(timezone)))
    if not now < end <= now + _LONGEST_DAYS * 86400:
        raise InputError(
            f"Give an end after now, which is {local_time(now, timezone)}, and within "
            f"{_LONGEST_DAYS} days."
        )
    return end


def _instant(text: str, now: datetime) -> int:
    try:
        if re.fullmatch(r"\d?\d:\d\d", text):
            clock = "00:00" if text == "24:00" else f"{text:0>5}"
            day = now.date() + timedelta(days=clock <= f"{now:%H:%M}")
            moment = datetime.fromisoformat(f"{day} {clock}")
        else:
            moment = datetime.fromisoformat(text if ":" in text else "")
        moment = moment.replace(tzinfo=moment.tzinfo or now.tzinfo)
        first, second = (int(moment.replace(fold=fold).timestamp()) for fold in (0, 1))
    except (ValueError, OverflowError):
        raise InputError(f"{text!r} is no end. Write 14:30, 2h, 45m or 2026-06-02 08:00.") from None
    if first != second:
        raise InputError(f"The clocks change at {text}. Give a duration, or add the UTC offset.")
    return first
