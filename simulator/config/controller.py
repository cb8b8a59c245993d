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
    """`auto` means `analog` for S0 to S4. Otherwise it means `boosted` for solar and `curve` for
    other plants."""
    price: Literal["auto", "svr", "ensemble", "supplied"] = "auto"
    """`auto` means `svr` for S0 to S4, and otherwise `ensemble`."""
    load: Literal["auto", "supplied"] = "auto"
    """The forecast of a site's load."""
    holidays: _Region | None = None
    """Whose public holidays apply to the load and the tariff, such as `DE-HE` or `none`. The
    default is the time zone's country."""
    shutdowns: Annotated[tuple[_Shutdown, ...], Field(max_length=500)] = ()
    """Days on which the site is closed, as in `[2025-05-02, [2025-08-04, 2025-08-15]]`."""


class ControllerSection(Section):
    engine: Literal["fast", "cvxpy"] = "fast"
    """`cvxpy` is [the slow reference](methods.md#the-two-engines)."""
    scenarios: Annotated[Count, Field(le=200)] = 10
    """How many power scenarios are kept after reduction."""
    terminal: Literal["sdp", "none"] = "sdp"
    """How [energy left at the end of a plan](methods.md#the-terminal-value) is valued."""
    objective: Literal["mean", "median"] = "mean"
    """What S2 to S4 maximise. `median` follows the paper, and takes about a second a decision."""
    cvar_weight: Fraction = 0.0
    """The weight, up to 1, that S5's bids put on the mean of the worst scenarios."""
    cvar_level: Annotated[Number, Field(ge=0.5, le=0.99)] = 0.9
    """The worst scenarios are those beyond this quantile."""
