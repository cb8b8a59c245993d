"""Income by source, and how a line of it moves when prices do. Nothing here knows a market."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple

import numpy as np

from market.arrays import Floats

INCOME, ESTIMATE = "income_", "_estimate"
# What a source is in proportion to. The first two are at the mercy of prices.
Basis = Literal["battery", "plant", "toll", "capacity_payment", "flat"]
VARIABLE = ("battery", "plant")


class Leg(NamedTuple):
    """A term of a contract, which pays `volume` × (`fixed` + Σ floating amount × its path).

    `floating` has amounts by the name of the source whose prices they follow. A `one_sided` leg
    pays only while the bracket is positive. `fixed` is in the money of the day.
    """

    volume: float
    fixed: float
    floating: tuple[tuple[str, float], ...] = ()
    one_sided: bool = False

    def pays(self, paths: Mapping[str, Floats], worth_of_money: Floats | float = 1.0) -> Floats:
        """In today's prices. A source with no path keeps its prices."""
        moved = sum(amount * paths.get(name, 1.0) for name, amount in self.floating)
        bracket = np.asarray(self.fixed * worth_of_money + moved)
        return self.volume * (np.maximum(bracket, 0) if self.one_sided else bracket)


class Source(NamedTuple):
    """One part of a year's income, when all is new. `kind` is "intraday" or "reserve" for those.

    `per_year` includes what the `legs` pay at today's prices.
    """

    name: str
    per_year: float
    kind: str = ""
    estimate: bool = False
    legs: tuple[Leg, ...] = ()
    basis: Basis = "battery"

    @property
    def column(self) -> str:
        return INCOME + self.name + ESTIMATE * self.estimate

    @property
    def contracted(self) -> float:
        """What its legs fix, whatever the prices."""
        return sum(leg.volume * leg.fixed for leg in self.legs)

    def at(self, paths: Mapping[str, Floats], worth_of_money: Floats | float) -> Floats | float:
        """`per_year` once other sources' prices have moved along their paths."""
        moved = (leg.pays(paths, worth_of_money) - leg.pays({}) for leg in self.legs)
        return self.per_year + sum(moved, 0.0)


def weighted_sum(terms: Iterable[tuple[float, Iterable[Source]]]) -> tuple[Source, ...]:
    """Σ weight × sources, name by name: a mean over years, or a gain on the plant alone."""
    like: dict[tuple[str, str], Source] = {}
    totals: dict[tuple[str, str], float] = defaultdict(float)
    volumes: dict[tuple[str, str], dict[Leg, float]] = defaultdict(lambda: defaultdict(float))
    for weight, sources in terms:
        for source in sources:
            like[key := (source.basis, source.name)] = source
            totals[key] += weight * source.per_year
            for leg in source.legs:
                volumes[key][leg._replace(volume=1.0)] += weight * leg.volume
    return tuple(
        source._replace(
            per_year=totals[key],
            legs=tuple(leg._replace(volume=volume) for leg, volume in volumes[key].items()),
        )
        for key, source in like.items()
    )
