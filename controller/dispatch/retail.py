"""The site's problem on a retail tariff, with the import held to a level."""

from typing import Any, NamedTuple

import numpy as np

from controller.dispatch.problem import Problem
from controller.plant.ageing import wear_per_mwh
from controller.plant.envelope import FULL, Availability
from controller.plant.site import Site
from market.arrays import Bools, Floats
from market.revenue import Revenue


class Supply(NamedTuple):
    """A site's output and load in MWh, and its two prices. Each may have a row a scenario."""

    available_mwh: Floats
    load_mwh: Floats
    bought: Floats
    sold: Floats

    def cost(self, delivered_mwh: Floats) -> Floats:
        """Of the energy, by scenario."""
        price = np.where(delivered_mwh > 0, self.sold, self.bought)
        return np.asarray(-(price * delivered_mwh).sum(axis=-1))


def lowest_level(counts: Bools, levels: Floats) -> Floats:
    """By interval, the least of the levels whose charges count in it."""
    return np.asarray(np.where(counts, levels[..., None], np.inf).min(axis=-2, initial=np.inf))


def retail_problem(
    site: Site,
    step_h: float,
    supply: Supply,
    level_mwh: Floats,
    battery_exports: bool,
    availability: Availability = FULL,
    kept_mwh: Floats | float = 0.0,
    **options: Any,
) -> Problem:
    """Eq. 2 with R of eq. 8. `kept_mwh` is to stay above the battery's lowest level.

    An export that pays more than an import is planned at the import's price, so R is concave.
    """
    available_mwh, load_mwh, bought, sold = supply
    net_mwh, sold = load_mwh - available_mwh, np.minimum(sold, bought)
    bounds = site.envelope(step_h, availability=availability, load_mw=load_mwh / step_h)
    level_mwh = np.minimum(level_mwh, net_mwh.max(initial=0) + site.battery.charge_mw * step_h)
    own_mwh = np.inf if battery_exports else np.maximum(net_mwh, 0)
    bounds = bounds._replace(
        discharge_mwh=np.minimum(bounds.discharge_mwh, own_mwh),
        least_mwh=np.maximum(bounds.least_mwh, -level_mwh),
        floor_mwh=bounds.floor_mwh + kept_mwh,
    )
    # Dearer than any cycle, so that the level is held wherever it can be.
    passing = 4 * (float(np.abs(bought).max()) + wear_per_mwh(site.battery)) + 1
    revenue = Revenue(sold, ((0.0, bought - sold), (-level_mwh, passing)))
    shape = np.broadcast_shapes(net_mwh.shape, level_mwh.shape, bought.shape)
    available_mwh = np.broadcast_to(available_mwh, shape)
    return Problem.build(
        site, step_h, available_mwh, revenue, load_mwh=load_mwh, envelope=bounds, **options
    )
