"""Random sites and dispatch problems."""

import numpy as np
from hypothesis import strategies as st

from controller.dispatch.problem import Problem
from controller.dispatch.value_curve import ValueCurve
from controller.plant.ageing import hinges
from controller.plant.battery import Battery
from controller.plant.envelope import Envelope
from controller.plant.site import Site
from market.revenue import Revenue


@st.composite
def sites(draw):
    soc_min = draw(st.sampled_from([0, 0.1, 0.3]))
    battery = Battery(
        energy_mwh=draw(st.sampled_from([0.5, 2, 10])),
        power_mw=draw(st.sampled_from([0.3, 1, 6])),
        charge_efficiency=draw(st.sampled_from([1, 0.95, 0.7])),
        discharge_efficiency=draw(st.sampled_from([1, 0.9])),
        soc_min=soc_min,
        soc_max=draw(st.sampled_from([1, 0.8])),
        soc_initial=draw(st.sampled_from([0, soc_min, 0.37, 0.6, 1])),
        grid_charging=draw(st.booleans()),
        cost_per_kwh=draw(st.sampled_from([0, 100])),
        depth_exponent=draw(st.sampled_from([1, 1.5, 2])),
    )
    limits = draw(st.sampled_from([0.5, 2, 8])), draw(st.sampled_from([0, 0.4, 5]))
    return Site(battery, 4, *limits, curtailment=draw(st.booleans()))


@st.composite
def capped_problems(draw):
    """One day or two, each with a cap between nothing and one cycle."""
    problem = draw(problems(shapes=((1, 6), (3, 5), (2, 24))))
    steps = problem.prices.shape[1]
    ends = sorted({draw(st.integers(1, steps)), steps})
    caps = [draw(st.sampled_from([0, 0.07, 0.3, 0.55, 1])) * problem.storage.max_mwh for _ in ends]
    return problem._replace(draw_caps=np.column_stack([ends, caps]).astype(float))


@st.composite
def problems(draw, shapes=((1, 1), (1, 6), (3, 5), (4, 2))):
    """Concave lists of prices, bounds by interval, a terminal value, a start outside the band."""
    site, shape = draw(sites()), draw(st.sampled_from(shapes))
    random, battery = np.random.default_rng(draw(st.integers(0, 10**6))), site.battery
    price = random.normal(20, 60, shape).round(draw(st.sampled_from([-2, 2])))
    weights = random.uniform(0.1, 1, shape[0])
    residue = (*random.uniform(0, battery.energy_mwh, 3), battery.initial_mwh)
    bounded = draw(st.booleans())
    count = draw(st.sampled_from([1, 1, 2, 4]))
    kinks = random.uniform(-1, 3, (count, *shape)).round(draw(st.sampled_from([0, 3])))
    drops = random.uniform(0, 80 / count, (count, *shape))
    shares = random.uniform(-0.3, 1.5, (4, *shape)).clip(0, 1) if draw(st.booleans()) else 1
    soft = draw(st.sampled_from([shape, shape[1]]))
    envelope = Envelope(
        *np.array(site.envelope(1.0)[:4])[:, None, None] * shares,
        bounded * random.uniform(0, 0.6, soft) * battery.energy_mwh,
        (1 - bounded * random.uniform(0, 0.5, soft)) * battery.energy_mwh,
    )
    return Problem.build(
        site,
        1.0,
        random.uniform(-1, 4, shape).clip(0),
        Revenue(
            price - drops.sum(axis=0) / 2,
            tuple(zip(kinks, drops, strict=True)),
            *(draw(st.sampled_from(each)) for each in ([0, 7], [0, 0, 5], [0, 45, -20])),
        ),
        load_mwh=draw(st.sampled_from([0, 0, 1.3])),
        opening_mwh=battery.initial_mwh,
        weights=weights / weights.sum(),
        envelope=envelope,
        rainflow=hinges(battery, residue, 4) if draw(st.booleans()) else None,
        rainflow_steps=1,
        terminal=ValueCurve(
            np.sort(random.uniform(0, battery.energy_mwh, 2)),
            -np.sort(random.normal(-30, 30, 3)),
            5.0,
        ),
    )
