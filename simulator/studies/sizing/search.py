"""With no grid given: try next the sizes that are expected to improve most on the best so far.

A battery's costs are known without a backtest, so only its gain is guessed: by a Gaussian process
in the logarithms of gain, energy and power (expected improvement, after Jones et al. 1998). It
starts from a `guide` to the gains, as far as the backtests bear that out.
"""

import itertools
from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

import numpy as np
from scipy.stats import norm

from controller.plant.site import Site
from market.arrays import Floats
from simulator.studies.sizing.grid import Size, plant_scale_mw, rounded, useful_mw

# A size is tried if it promises this part of the best one's investment. That is far less than
# the width of a year's interval of NPV.
WORTH_TRYING = 0.005
MOST_SIZES = 14
_AT_ONCE = 2
# Of the plant's MW, in steps of √2: energies from ⅛ to 16 times, for 1 to 8 hours.
_ENERGY_STEPS, _HOURS_STEPS = range(-6, 9), range(7)
_SCORES = norm.ppf((np.arange(99) + 0.5) / 99)
# What is believed beforehand of the gain's elasticities and their change, in the order of
# `_features`: gain grows with size and with hours of storage, and ever more slowly.
_MEAN = np.array([0.0, 0.8, 0.6, -0.05, -0.15, -0.05])
_SPREAD = np.array([10.0, 0.15, 0.25, 0.04, 0.08, 0.06])
_ROUGHNESS, _NOISE = 0.02, 0.003
# The guide is ignored once its log error differs this much between sizes.
_OTHER_SHAPE = 0.25


class Merit(NamedTuple):
    """Both NPV and break-even cost are linear in the gain."""

    npv: float
    break_even_cost_per_kwh: float
    investment: float


def lattice(site: Site) -> list[Size]:
    """Every size that the search may try."""
    scale_mw = plant_scale_mw(site)
    most_mw = useful_mw(site) or scale_mw
    sizes = (
        Size(rounded(scale_mw * 2 ** (e / 2)), min(rounded(scale_mw * 2 ** ((e - h) / 2)), most_mw))
        for e, h in itertools.product(_ENERGY_STEPS, _HOURS_STEPS)
    )
    return [size for size in dict.fromkeys(sizes) if size.hours < 8.5]


def first_size(site: Site) -> Size:
    """An hour of the plant's output, as a two-hour battery, or the nearest that is allowed."""
    return _nearest(site, np.array([1, 0.5]) * plant_scale_mw(site))


def a_step_from(site: Site, size: Size, steps: int) -> Size:
    """A larger or, with negative `steps`, a smaller battery of about the same hours."""
    return _nearest(site, np.multiply(size, 2 ** (steps / 2)))


def _nearest(site: Site, wanted: Floats) -> Size:
    return min(lattice(site), key=lambda size: np.abs(np.log(size / wanted)).sum())


def next_sizes(
    site: Site,
    gains: Mapping[Size, float],
    tried: Collection[Size],
    merit: Callable[[Size, float], Merit],
    guide: Mapping[Size, float],
) -> list[Size]:
    """The two most promising sizes, if one is worth it. `merit` appraises one at a yearly gain."""
    untried = [size for size in lattice(site) if size not in tried]
    if not untried or (most := max(gains.values())) <= 0:
        return []
    # A loss has no logarithm, and is as good as a small gain for steering away.
    seen, rough = (
        {size: float(np.log(max(gain, most / 1000))) for size, gain in by_size.items()}
        for by_size in (gains, guide)
    )
    uncertainty = _uncertainty(np.array([seen[size] - rough[size] for size in seen]))
    at_none, at_most = (np.array([merit(size, gain) for size in untried]) for gain in (0.0, most))
    merits = {size: merit(size, gain) for size, gain in gains.items()}
    chosen: list[Size] = []
    while len(chosen) < _AT_ONCE:
        mean, spread = _guess(seen, untried, first_size(site), rough, uncertainty)
        parts = np.exp(mean + spread * _SCORES[:, None]) / most
        promise = _improvement(at_none + parts[..., None] * (at_most - at_none), merits).mean(0)
        promise[[untried.index(size) for size in chosen]] = -1
        # Once one is worth a backtest, the next runs beside it in no more time. And one size is
        # too few to answer from: if none promises anything, the smallest come first.
        anyway = chosen or len(gains) == 1
        if promise[at := int(promise.argmax())] < (0 if anyway else WORTH_TRYING):
            break
        # The next is chosen as if this one had turned out as expected.
        chosen.append(size := untried[at])
        seen[size], merits[size] = mean[at], merit(size, float(np.exp(mean[at])))
    return chosen


def _uncertainty(errors: Floats) -> float:
    """From the guide's log errors: what it leaves out, such as reserve, may grow in another way."""
    # One size says nothing of its shape, and no number of them proves it.
    least = 0.5 if len(errors) == 1 else 0.25
    return float(np.clip(max(*np.abs(errors), np.ptp(errors) / _OTHER_SHAPE), least, 1))


def _improvement(outcomes: Floats, merits: Mapping[Size, Merit]) -> Floats:
    """In NPV or, until a size pays, in break-even cost; as a part of the best one's investment."""
    pays = any(merit.npv > 0 for merit in merits.values())
    field = Merit._fields.index("npv" if pays else "break_even_cost_per_kwh")
    size, best = max(merits.items(), key=lambda item: item[1][field])
    better = np.maximum(outcomes[..., field] - max(best[field], 0), 0)
    return better * (1 if pays else 1000 * size.energy_mwh) / max(best.investment, 1.0)


def _guess(
    seen: Mapping[Size, float],
    sizes: list[Size],
    centre: Size,
    guide: Mapping[Size, float],
    uncertainty: float,
) -> tuple[Floats, Floats]:
    """Each size's log gain: mean and deviation. An `uncertainty` of 1 ignores the guide."""
    energy, power = np.log(np.array([*seen, *sizes]) / centre).T
    features, count = _features(power, energy - power), len(seen)
    distance = (energy - energy[:, None]) ** 2 + (power - power[:, None]) ** 2
    covariance = features * _SPREAD**2 @ features.T + _ROUGHNESS**2 * np.exp(-distance / 2)
    covariance *= uncertainty**2
    known, across = covariance[:count, :count], covariance[:count, count:]
    weights = np.linalg.solve(known + _NOISE**2 * np.eye(count), across)
    logs = np.array(list(seen.values()))
    guided = np.array([guide[size] for size in [*seen, *sizes]])
    prior = uncertainty * features @ _MEAN + (1 - uncertainty) * guided
    prior += logs[0] - prior[0]
    variance = covariance.diagonal()[count:] - (weights * across).sum(axis=0)
    return prior[count:] + (logs - prior[:count]) @ weights, np.sqrt(np.maximum(variance, 0))


def _features(power: Floats, hours: Floats) -> Floats:
    return np.stack([np.ones(len(power)), power, hours, power**2, hours**2, power * hours], axis=1)
