"""The market premium as an optimiser sees it."""

import numpy as np

from controller.site import Site
from market.arrays import Floats


def premium_terms(rates: Floats, power_mw: Floats, site: Site) -> tuple[Floats, Floats]:
    """What the premium adds to the price of delivery, and takes back from discharging.

    Exact without grid charging. With it, only solar output earns the premium, and these terms
    understate the reward just where the battery buys from the grid in daylight.
    """
    if not site.battery.grid_charging:
        return rates, np.zeros_like(rates)
    bonus = rates * (power_mw > 0.01 * site.capacity_mw)
    return bonus, bonus
