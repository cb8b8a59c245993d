"""Which sizes to try when the user gives some, and whether the best of them is hemmed in."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from controller.plant.site import Site
from market.errors import InputError
from market.table import load_mw
from simulator.data.inputs import Inputs

_HOURS = (4.0, 2.0)
_STEP_OUT = math.sqrt(2)
_ROUNDING = 0.1  # How far two-digit sizes can move the hours of storage.
_OF_THE_PEAK = 0.3
MOST_SIZES = 2500


class Size(NamedTuple):
    energy_mwh: float
    power_mw: float

    @property
    def hours(self) -> float:
        return self.energy_mwh / self.power_mw

    def settings(self) -> dict[str, float]:
        return {"battery.energy_mwh": self.energy_mwh, "battery.power_mw": self.power_mw}


NO_BATTERY = Size(0.0, 0.0)


class Axes(NamedTuple):
    """The values that the user gave for each axis. None leaves an axis to be chosen."""

    energy_mwh: Sequence[float] | None = None
    power_mw: Sequence[float] | None = None

    def first(self) -> list[Size]:
        """Every pair of given values. A missing axis makes two-hour and four-hour batteries."""
        energies = _checked(self.energy_mwh, "--energy-mwh")
        powers = _checked(self.power_mw, "--power-mw")
        if len(energies) * len(powers) > MOST_SIZES:
            raise InputError(f"The grid has more than {MOST_SIZES} sizes. Give fewer values.")
        if energies and powers:
            return [Size(energy, power) for energy in energies for power in powers]
        if powers:
            return [Size(power * hours, power) for power in powers for hours in _HOURS]
        return [Size(energy, energy / hours) for energy in energies for hours in _HOURS]

    def around(self, best: Size, tried: Sequence[Size]) -> list[Size]:
        """Untried sizes halfway to the next tried value on each side, on a logarithmic scale.

        Only an axis that was not given may grow past its ends.
        """
        energies = _beside(best.energy_mwh, [s.energy_mwh for s in tried], self.energy_mwh is None)
        powers = _beside(best.power_mw, [s.power_mw for s in tried], self.power_mw is None)
        near = [Size(energy, best.power_mw) for energy in energies]
        near += [Size(best.energy_mwh, power) for power in powers]
        return [size for size in near if size not in tried]


def sized_from(inputs: Inputs) -> Site:
    """The site that sizes are scaled to. A load counts as a plant of a part of its peak."""
    site = inputs.config.site()
    if not (peak_mw := float(load_mw(inputs.record, inputs.rows).max())):
        return site
    useful = max(site.export_limit_mw, peak_mw)
    return replace(site, capacity_mw=_OF_THE_PEAK * peak_mw, export_limit_mw=useful)


def plant_scale_mw(site: Site) -> float:
    """The plant's MW, or with no plant the connection's, to one digit."""
    if not (scale_mw := rounded(site.capacity_mw or site.export_limit_mw, digits=1)):
        raise InputError("The plant has no capacity to size from. Give --energy-mwh.")
    return scale_mw


def useful_mw(site: Site) -> float:
    """The battery can move no more than the plant and its connection can."""
    return max(site.export_limit_mw, site.capacity_mw + site.import_limit_mw)


def edges(best: Size, tried: Sequence[Size], site: Site) -> list[str]:
    """The directions in which nothing beyond `best` was tried, as in "more energy"."""
    energies, powers = zip(*tried, strict=True)
    reached = {
        "less energy": best.energy_mwh == min(energies),
        "more energy": best.energy_mwh == max(energies),
        "less power": best.power_mw == min(powers),
        "more power": best.power_mw == max(powers) and best.power_mw < useful_mw(site),
    }
    hours = [size.hours for size in tried]
    if not any(reached.values()):
        reached = {
            "fewer hours of storage": math.isclose(best.hours, min(hours), rel_tol=_ROUNDING),
            "more hours of storage": math.isclose(best.hours, max(hours), rel_tol=_ROUNDING),
        }
    return [direction for direction, is_edge in reached.items() if is_edge]


def _checked(values: Sequence[float] | None, option: str) -> list[float]:
    """The distinct values above zero. No battery is always tried, so a zero adds nothing."""
    if values is None:
        return []
    if not all(0 <= value <= 1e9 for value in values) or not any(values):
        raise InputError(f"{option}: give sizes above zero, as in {option} 5,10,20.")
    return sorted({float(value) for value in values if value})


def _beside(value: float, tried: Sequence[float], may_grow: bool) -> Iterator[float]:
    below = max((other for other in tried if other < value), default=None)
    above = min((other for other in tried if other > value), default=None)
    for neighbour, step in ((below, 1 / _STEP_OUT), (above, _STEP_OUT)):
        if neighbour is not None:
            middle = rounded(math.sqrt(value * neighbour))
            if min(value, neighbour) < middle < max(value, neighbour):
                yield middle
        elif may_grow:
            yield rounded(value * step)


def rounded(value: float, digits: int = 2) -> float:
    return float(f"{value:.{digits}g}")
