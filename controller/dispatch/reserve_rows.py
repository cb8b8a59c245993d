"""Reserve as variables of the site's programme (docs/methods.md, eqs. 4 and 7)."""

from collections.abc import Mapping

import numpy as np

from controller.dispatch.programme import SiteProgramme
from controller.plant.site import Site
from controller.reserve import held_by
from market.arrays import Ints
from market.stages import Reserve


def add_reserve(
    model: SiteProgramme, site: Site, step_h: float, offers: Mapping[Reserve, Ints]
) -> None:
    """Add eq. 4 and the power limits. `offers` has each product's MW variable, by interval."""
    programme, given, storage = model.programme, model.problem.intervals, model.problem.storage
    whole = site.envelope(step_h)
    # How far one MW of each product moves each bound inwards.
    inwards = {
        s: np.abs(np.subtract(site.envelope(step_h, held_by({s: 1.0})), whole)) for s in offers
    }
    bounds = (
        (model.put_in, -1 / storage.charge_efficiency, whole.charge_mwh),
        (model.drawn, -storage.discharge_efficiency, whole.discharge_mwh),
        (model.delivered, 1.0, -given.least_mwh),
        (
            model.delivered,
            -1.0,
            np.maximum(given.most_mwh, given.available_mwh - given.spare_mwh - given.load_mwh),
        ),
        (model.stored[1:], 1.0, -whole.floor_mwh),
        (model.stored[1:], -1.0, whole.ceiling_mwh),
    )
    for n, (variables, sign, constant) in enumerate(bounds):
        held = [(mw, -inwards[stage][n]) for stage, mw in offers.items()]
        programme.rows((variables, sign), *held, constant=constant, low=0.0)
    # The energy must also be there as a block begins.
    opens = np.diff([*offers.values()], prepend=-1).any(axis=0)
    for n, (_, sign, constant) in enumerate(bounds[4:], 4):
        held = [(mw[opens], -inwards[stage][n]) for stage, mw in offers.items()]
        programme.rows((model.stored[:-1][opens], sign), *held, constant=constant, low=0.0)
    for way, power_mw in (("up", site.battery.discharge_mw), ("down", site.battery.charge_mw)):
        tied = [(mw[opens], -s.power_factor) for s, mw in offers.items() if getattr(s, way)]
        programme.rows(*tied, constant=power_mw, low=0.0)
    # Output is known here, so downward reserve may count on it, and need not fit the import limit.
    upward = [(mw[opens], -1.0) for stage, mw in offers.items() if stage.up]
    programme.rows(*upward, constant=site.export_limit_mw, low=0.0)
