"""Made-up gains for every size, of another form than the search assumes, with plain costs."""

from typing import NamedTuple

import numpy as np

from controller.plant.battery import Battery
from controller.plant.site import Site
from simulator.studies.sizing import search

SITE = Site(Battery(0, 0), 10, 10, 0.0, True)
NO_GUIDE = dict.fromkeys(search.lattice(SITE), 0.0)


class Surface(NamedTuple):
    """Gain levels off beyond `hours` of storage, and again beyond `full_mwh`."""

    per_mwh: float
    hours: float
    full_mwh: float
    cost_per_kwh: float
    cost_per_kw: float
    seed: int

    @classmethod
    def random(cls, seed):
        low, high = np.log([[25e3, 1, 5, 80, 50], [120e3, 4, 80, 250, 450]])
        return cls(*np.exp(np.random.default_rng(seed).uniform(low, high)), seed)

    def gain(self, size):
        moved_mwh = (size.energy_mwh**-2 + (self.hours * size.power_mw) ** -2) ** -0.5
        noise = np.random.default_rng([self.seed, *(int(100 * x) for x in size)]).normal(1, 0.005)
        return noise * self.per_mwh * self.full_mwh * np.log1p(moved_mwh / self.full_mwh)

    def merit(self, size, gain):
        kwh, rest = 1000 * size.energy_mwh, 1000 * self.cost_per_kw * size.power_mw
        investment = self.cost_per_kwh * kwh + rest
        return search.Merit(9 * gain - investment, (9 * gain - rest) / kwh, investment)

    def as_guide(self, at_first):
        """Its gains, scaled to be `at_first` at the first size."""
        scale = at_first / self.gain(search.first_size(SITE))
        return {size: scale * self.gain(size) for size in search.lattice(SITE)}

    def searched(self, guide=NO_GUIDE):
        gains, sizes = {}, [search.first_size(SITE)]
        while sizes and len(gains) < search.MOST_SIZES:
            gains |= {size: self.gain(size) for size in sizes}
            sizes = search.next_sizes(SITE, gains, gains, self.merit, guide)
        return list(gains)

    def regret(self, sizes):
        """What the best of `sizes` misses, as a part of the best investment on the lattice."""
        merits = {size: self.merit(size, self.gain(size)) for size in search.lattice(SITE)}
        field = 0 if max(merits.values()).npv > 0 else 1
        best = max(merits, key=lambda size: merits[size][field])
        found = max(self.merit(size, self.gain(size))[field] for size in sizes)
        missed = max(merits[best][field], 0) - max(found, 0)
        return missed * (1000 * best.energy_mwh) ** field / merits[best].investment
