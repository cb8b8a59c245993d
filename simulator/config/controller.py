"""The sections that choose the forecasts and the solvers. See docs/config.md."""

from datetime import date
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from market.hours import public_holidays
from simulator.config.section import (
    Count,
    Day,
    Fraction,
    Number,
    Section,
)


def _region(name: str) -> str:
    if name.lower() != "none" and not public_holidays(name, 2025):
        raise ValueError("is no country or region; write one as DE, DE-HE or US-CA")
    return name


def _in_order(days: tuple[date, date]) -> tuple[date, date]:
    if days[0] > days[1]:
        raise ValueError("should be a first day and then a last one")
    return days


def _first_and_last(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else (value, value)


_Shutdown = Annotated[tuple[Day, Day], BeforeValidator(_first_and_last), AfterValidator(_in_order)]
# YAML reads Norway's code as false.
_Region = Annotated[
    str, BeforeValidator(lambda v: "NO" if v is False else v), AfterValidator(_region)
]


class ForecastSection(Section):
    power: Literal["auto", "analog", "boosted", "curve", "supplied"] = "auto"
    price: Literal["auto", "svr", "ensemble", "supplied"] = "auto"
    load: Literal["auto", "supplied"] = "auto"
    holidays: _Region | None = None
    shutdowns: Annotated[tuple[_Shutdown, ...], Field(max_length=500)] = ()


class ControllerSection(Section):
    engine: Literal["fast", "cvxpy"] = "fast"
    scenarios: Annotated[Count, Field(le=200)] = 10
    terminal: Literal["sdp", "none"] = "sdp"
    objective: Literal["mean", "median"] = "mean"
    cvar_weight: Fraction = 0.0
    cvar_level: Annotated[Number, Field(ge=0.5, le=0.99)] = 0.9
