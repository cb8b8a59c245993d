import numpy as np
import pytest

from controller.plant.battery import Battery
from controller.plant.site import Site
from market.errors import InputError
from simulator.studies.sizing import search
from tests.simulator.studies.sizing.surfaces import NO_GUIDE, SITE, Surface

SURFACES = [Surface.random(seed) for seed in range(1000, 1020)]


def searches(guide_for):
    """The mean number of sizes tried, and each regret."""
    tried = [surface.searched(guide_for(surface)) for surface in SURFACES]
    regrets = [surface.regret(sizes) for surface, sizes in zip(SURFACES, tried, strict=True)]
    return np.mean([len(sizes) for sizes in tried]), regrets


def guide_like(other, surface, level):
    return other.as_guide(level * surface.gain(search.first_size(SITE)))


def test_a_few_backtests_come_near_the_best_of_all_sizes():
    count, regrets = searches(lambda surface: NO_GUIDE)
    assert count <= 6
    assert max(regrets) < 0.03 and np.median(regrets) < 0.005


def test_a_guide_that_is_borne_out_saves_backtests():
    # The same shape, with other noise and a tenth too high.
    count, regrets = searches(lambda surface: guide_like(surface._replace(seed=0), surface, 1.1))
    assert count <= 4
    assert max(regrets) < 0.03 and np.median(regrets) < 0.005


@pytest.mark.parametrize("level", [0.3, 1])
def test_a_guide_of_the_wrong_shape_does_not_lead_far_astray(level):
    _, regrets = searches(lambda s: guide_like(Surface.random(s.seed + 99), s, level))
    assert max(regrets) < 0.05 and np.median(regrets) < 0.005


def test_it_starts_from_the_plant_and_keeps_to_power_that_the_site_can_use():
    assert search.first_size(Site(Battery(0, 0), 9.828, 9.828, 0.0, True)) == (10, 5)
    alone = search.lattice(Site(Battery(0, 0), 0, 16, 16, True))
    assert max(size.power_mw for size in alone) == 16
    with pytest.raises(InputError, match="--energy-mwh"):
        search.first_size(Site(Battery(0, 0), 0, 0, 0, True))


def test_it_stops_if_nothing_gains_and_never_repeats_a_size_that_failed():
    surface, first = Surface.random(1), search.first_size(SITE)
    assert search.next_sizes(SITE, {first: -5.0}, [first], surface.merit, NO_GUIDE) == []
    gains = {first: surface.gain(first)}
    failed = search.next_sizes(SITE, gains, [first], surface.merit, NO_GUIDE)
    again = search.next_sizes(SITE, gains, [first, *failed], surface.merit, NO_GUIDE)
    assert failed and again and not set(failed) & set(again)


def test_a_first_size_far_from_paying_is_not_the_only_one_tried():
    def merit(size, gain):
        cost = 200_000 * size.energy_mwh + 300_000 * size.power_mw
        return search.Merit(10 * gain - cost, (10 * gain - cost) / size.energy_mwh / 1000, cost)

    first = search.first_size(SITE)
    further = search.next_sizes(SITE, {first: 100.0}, [first], merit, NO_GUIDE)
    assert [size.energy_mwh for size in further] == [1.2, 1.2]  # An eighth of the plant's 10 MW.
    gains = {size: 10 * size.energy_mwh for size in (first, *further)}
    assert search.next_sizes(SITE, gains, gains, merit, NO_GUIDE) == []
