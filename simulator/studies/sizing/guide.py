"""A rough gain for every size, in milliseconds each, to steer the search. No result rests on it."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from controller.dispatch.engines import FastEngine
from controller.dispatch.problem import Problem
from controller.strategies.oracle.retail import RetailOracle
from market.revenue import Revenue
from market.table import load_mw
from simulator.data.inputs import Inputs
from simulator.finance.discounting import DAYS_PER_YEAR
from simulator.studies.sizing.grid import NO_BATTERY, Size


def hindsight_gains(inputs: Inputs, sizes: Iterable[Size]) -> dict[Size, float]:
    """What each adds in a year day-ahead or on its bill, with perfect foresight and no wear."""
    site, step_h, known = inputs.config.site(), inputs.timeline.step_h, inputs.record.in_hindsight()
    retail, load_mwh = inputs.config.retail_tariff(), load_mw(known, inputs.rows) * step_h
    years = len(inputs.rows) * step_h / 24 / DAYS_PER_YEAR

    def revenue(size: Size) -> float:
        sized = replace(site, battery=replace(site.battery, **size._asdict()))
        if retail:
            unworn = replace(sized, battery=replace(sized.battery, wear_cost_per_kwh=0.0))
            oracle = RetailOracle(inputs.record, unworn, inputs.rows, retail, sweeps=0)
            return -oracle.bill(oracle.plan)
        price, power_mw = (
            np.nan_to_num(known.values(column, inputs.rows)) for column in ("price_da", "power_mw")
        )
        problem = Problem.build(
            sized, step_h, power_mw * step_h, Revenue(price), load_mwh=load_mwh, wear=0
        )
        return FastEngine().first_move(problem).objective

    alone = revenue(NO_BATTERY)
    return {size: (revenue(size) - alone) / years for size in sizes}
