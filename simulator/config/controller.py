"""The sections that choose the forecasts and the solvers. See docs/config.md."""

from typing import Annotated, Literal

from pydantic import Field

from simulator.config.section import (
    Count,
    Fraction,
    Number,
    Section,
)


class ForecastSection(Section):
    power: Literal["auto", "analog", "boosted", "curve", "supplied"] = "auto"
    price: Literal["auto", "svr", "ensemble", "supplied"] = "auto"


class ControllerSection(Section):
    engine: Literal["fast", "cvxpy"] = "fast"
    scenarios: Annotated[Count, Field(le=200)] = 10
    terminal: Literal["sdp", "none"] = "sdp"
    objective: Literal["mean", "median"] = "mean"
    cvar_weight: Fraction = 0.0
    cvar_level: Annotated[Number, Field(ge=0.5, le=0.99)] = 0.9
