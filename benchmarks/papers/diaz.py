"""Check and time the dynamic programme of diaz.yaml: python -m benchmarks.papers.diaz

For the first turbine and each size of storage, the deterministic programme is set beside the
paper's eqs. 7 to 10 as a linear programme, and the stochastic one is timed.
"""

import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from market.arrays import Floats
from simulator.cli.terminal import show_table
from simulator.config.loading import load_config
from simulator.data.inputs import prepare
from simulator.studies.income_loss.scenarios import Scenarios
from simulator.studies.income_loss.switching import Limits, Trajectories, fit, follow_policy
from simulator.studies.income_loss.turbines import output_share, read_curves


def gain_by_lp(limits: Limits, available_mwh: Floats, price: Floats) -> float:
    """What lossless storage adds. The variables are each hour's charge, then its closing level."""
    same, before = sparse.eye(len(price)), sparse.eye(len(price), k=-1)
    charges = [
        (-limits.rated_mwh, min(limits.rated_mwh, mwh - limits.least_mwh)) for mwh in available_mwh
    ]
    return -linprog(
        np.append(price, np.zeros(len(price))),
        A_eq=sparse.hstack([same, before - same]),
        b_eq=np.zeros(len(price)),
        bounds=charges + [(0, limits.max_mwh)] * len(price),
    ).fun


def gain_by_programme(
    limits: Limits, levels: int, fitting: Trajectories, judging: Trajectories
) -> float:
    delivered_mwh, _ = follow_policy(limits, fit(limits, levels, fitting), judging)
    return ((delivered_mwh - judging.available_mwh) * judging.price).sum(axis=0).mean()


def main() -> None:
    config = load_config(Path(__file__).with_suffix(".yaml"))
    section, site = config.income_loss, config.site()
    inputs = prepare(config, needs=("price_da", "wind_speed_ms"))
    price = inputs.record.values("price_da", inputs.rows)
    speed_ms = section.wind_scale * inputs.record.values("wind_speed_ms", inputs.rows)
    turbine = section.turbines[0]
    assert section.power_curves
    curves = read_curves(section.power_curves, [turbine.name])
    available_mwh = output_share(turbine, curves, speed_ms)
    record = Trajectories.known(available_mwh, price)
    scenarios = Scenarios(price, speed_ms, inputs.timeline.slots(inputs.rows), 1)
    random = np.random.default_rng(config.seed)
    fitting, judging = (
        Trajectories(output_share(turbine, curves, sample.weather), sample.price, sample.basis)
        for sample in (scenarios.sample(section.paths, random) for _ in range(2))
    )

    rows = []
    for size in ({}, *(size.model_dump(exclude_none=True) for size in section.sizes)):
        battery = replace(site.battery, **size)
        limits = Limits.of(replace(site, battery=battery), 1)
        exact = gain_by_lp(limits, available_mwh, price)
        gains = [gain_by_programme(limits, n * section.levels, record, record) for n in (1, 4)]
        started = time.process_time()
        stochastic = gain_by_programme(limits, section.levels, fitting, judging)
        rows.append(
            [
                f"{battery.power_mw:g} MW, {battery.energy_mwh:g} MWh"
                + ", grid" * battery.grid_charging,
                f"{exact:,.0f}",
                *(f"{gain:,.0f} ({gain / exact - 1:+.3%})" for gain in gains),
                f"{stochastic:,.0f}",
                f"{time.process_time() - started:.1f}",
            ]
        )
    print(f"EUR that storage adds. {section.paths} paths of {len(price):,} hours.")
    grids = (f"{n * section.levels} levels" for n in (1, 4))
    show_table(["Storage", "LP", *grids, "Policy on new paths", "CPU seconds"], rows)


if __name__ == "__main__":
    main()
