"""The generators that make up a plant, and the names of their columns."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, get_args

Kind = Literal["solar", "wind", "other"]

_OUTPUT = re.compile(r"(power(?:_solar|_wind|_other)?)(_forecast(?:_[pq](0?[1-9]|[1-9]\d))?)?_mw")


@dataclass(frozen=True)
class Generator:
    """A whole plant, whose columns start with `power`, or a hybrid's part: `power_wind`."""

    kind: Kind = "solar"
    capacity_mw: float | None = None
    stem: str = "power"

    @property
    def column(self) -> str:
        return f"{self.stem}_mw"

    @property
    def forecast_column(self) -> str:
        return f"{self.stem}_forecast_mw"

    def own(self, columns: Iterable[str]) -> list[str]:
        """Those that hold its output, a forecast of it, or a quantile of that forecast."""
        return [name for name in columns if stem_of(name) == self.stem]


SOLAR = (Generator(),)
PARTS = tuple(Generator(kind, stem=f"power_{kind}") for kind in get_args(Kind))


def stem_of(column: str) -> str | None:
    """Whose output a column holds or forecasts; None if it is not the plant's."""
    match = _OUTPUT.fullmatch(column)
    return match[1] if match else None


def quantile_level(column: str) -> float | None:
    """0.1 for `power_forecast_p10_mw` or `power_forecast_q10_mw`."""
    match = _OUTPUT.fullmatch(column)
    return int(match[3]) / 100 if match and match[3] else None


def solar_columns(generators: Iterable[Generator]) -> list[str]:
    """The measured columns that are dark at night, and much the same from day to day."""
    return [each.column for each in generators if each.kind == "solar"]


def published_with(column: str) -> list[str]:
    """The columns whose stated time of publication holds for this one, the nearest first.

    Quantiles come out with their forecast, and a generator's columns with the plant's.
    """
    match = _OUTPUT.fullmatch(column)
    if not match:
        return [column]
    ending = "_forecast_mw" if match[2] else "_mw"
    return [column, match[1] + ending, "power" + ending]
