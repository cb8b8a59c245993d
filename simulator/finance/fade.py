"""How much of their capacity cells keep, as time and use wear them together.

The model is that of BLAST-Lite for a 250 Ah prismatic LFP cell (Gasper et al. 2023,
doi:10.1016/j.est.2023.109042), at 25 °C, half charged at rest, in cycles of depth 0.9.
"""

import math
from typing import NamedTuple

import numpy as np

from controller.plant.ageing import life_loss
from controller.plant.battery import Battery
from market.arrays import Floats
from simulator.config.economics import EconomicsSection
from simulator.finance.discounting import DAYS_PER_YEAR

_KELVIN, _ANODE_VOLTS, _DEPTH = 298.15, 0.123, 0.9
_FASTEST_FITTED_C = 0.65
# The model's cell is taken to be rated for this many cycles. Others wear in proportion.
_RATED_CYCLES = 8000
_STEPS = np.linspace(0, 1, 121) ** 2  # New cells fade fastest.


def full_cycle_loss(battery: Battery) -> float:
    """The part of its cycling life that one cycle through its whole band costs the battery."""
    return life_loss(battery, [battery.min_mwh, battery.max_mwh, battery.min_mwh])


class Cells(NamedTuple):
    """By year from 0, as parts of the first set of cells."""

    capacity: Floats  # the year's mean
    replaced: Floats
    added: Floats
    unused: Floats  # the life that the last replacement has left


def cells_by_year(
    battery: Battery, terms: EconomicsSection, loss_per_year: float, life_years: float
) -> Cells:
    """Cells are added just before a year that would fall below `augment_below`, to make it whole.

    Each batch fades on its own, and goes when the first cells are replaced.
    """
    capacity = mean_capacity(battery, terms, loss_per_year, life_years)
    fresh, added = capacity.copy(), np.zeros(terms.project_years + 1)
    for year in range(1, terms.project_years) if terms.augment_below else ():
        until = min(int((year // life_years + 1) * life_years), terms.project_years)
        if year < until and fresh[0] > 0 and capacity[year] < (terms.augment_below or 0):
            added[year] = (1 - capacity[year]) / fresh[0]
            capacity[year:until] += added[year] * fresh[: until - year]
    replaced, unused = _replacements(life_years, terms.project_years)
    return Cells(np.append(1.0, capacity), replaced, added, unused)


def mean_capacity(
    battery: Battery, terms: EconomicsSection, loss_per_year: float, life_years: float
) -> Floats:
    """Each project year's mean capacity over that of new cells, which come every `life_years`."""
    sets, ages = np.divmod(np.arange(terms.project_years + 1), life_years)
    grid = np.union1d(_STEPS * min(life_years, terms.project_years), ages)
    if terms.capacity_fade is not None:
        lost: Floats = terms.capacity_fade * grid / life_years
    else:
        lost = published_loss(grid, loss_per_year)
    if terms.warranty_capacity:
        harder: Floats | float = 1.0
        if cycles := terms.warranty_cycles_per_year:
            warranted = published_loss(grid, cycles * full_cycle_loss(battery))
            # Nobody warrants that gentler use loses less.
            harder = np.maximum(lost / np.maximum(warranted, 1e-12), 1)
        lost = _warranty_loss(grid, terms.warranty_capacity) * harder
    so_far = _integral(np.maximum(1 - lost, 0), grid)
    return np.diff(sets * so_far[-1] + np.interp(ages, grid, so_far))


def published_loss(age_years: Floats, loss_per_year: float) -> Floats:
    """Capacity lost at ages that rise from 0, if new cells use `loss_per_year` of their life."""
    cycles_per_year = _RATED_CYCLES * loss_per_year
    # The model takes the mean C-rate of the whole day, rests included.
    c_rate = min(2 * cycles_per_year / DAYS_PER_YEAR / 24, _FASTEST_FITTED_C)
    by_use = (4.38 + 1.55 * _DEPTH + 16.8 * c_rate) * 1e-8 * math.exp(2190 / _KELVIN)
    by_time = 83_700 * math.exp(-(5210 + 3560 * _ANODE_VOLTS) / _KELVIN)
    lost = at_rest = by_time * (age_years * DAYS_PER_YEAR) ** 0.526
    # Faded cells pass less energy, which slows their fading. Three passes settle that.
    for _ in range(3):
        cycles = cycles_per_year * _integral(1 - lost, age_years)
        lost = np.minimum(at_rest + by_use * cycles**0.828, 1)
    return lost


def _warranty_loss(age_years: Floats, capacity: tuple[float, ...]) -> Floats:
    """Straight between the years' ends, and on at the last year's rate."""
    lost = 1 - np.array([1.0, *capacity])
    beyond = np.maximum(age_years - len(capacity), 0) * (lost[-1] - lost[-2])
    return np.asarray(np.interp(age_years, np.arange(len(lost)), lost) + beyond)


def _integral(values: Floats, grid: Floats) -> Floats:
    return np.append(0.0, np.cumsum(np.diff(grid) * (values[1:] + values[:-1]) / 2))


def _replacements(life_years: float, years: int) -> tuple[Floats, Floats]:
    """By year, the sets of cells bought after the first, and the last one's unused life.

    A purchase between two years' ends is split between them, so NPV has no jump as life varies.
    """
    lives = years / life_years
    count = int(np.ceil(lives - 1e-9)) - 1
    whole, part = np.divmod(np.maximum(life_years * np.arange(1, count + 1), 1), 1)
    replaced, unused = np.zeros(years + 2), np.zeros(years + 1)
    np.add.at(replaced, whole.astype(int), 1 - part)
    np.add.at(replaced, whole.astype(int) + 1, part)
    unused[-1] = max(count + 1 - lives, 0) if count > 0 else 0.0
    return replaced[:-1], unused
