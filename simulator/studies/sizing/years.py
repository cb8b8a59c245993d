"""The price years that a sizing backtests, and what each of them weighs."""

from collections.abc import Iterator
from dataclasses import dataclass

from market.calendar import DAY
from market.errors import InputError
from simulator.config.economics import LEAST_DAYS
from simulator.config.loading import load_config
from simulator.config.root import Config
from simulator.data.inputs import Inputs, prepare
from simulator.data.period import HISTORY_DAYS, WHOLE_YEAR_DAYS, Year, price_years
from simulator.sweep.runner import Period
from simulator.wording import counted, listed


def on_every_day(config: Config) -> Config:
    """With no `period.start`, a year is not shortened for history: its first bids do without.

    On a retail tariff it is, since one day with no forecast could set the year's peak.
    """
    if config.period.start or config.data is None or config.retail:
        return config
    try:
        whole = prepare(config, history_days=0)
    except InputError:  # A hole in the first weeks leaves them as history. Any other fault recurs.
        return config
    if not price_years(whole.first_day, whole.last_day):
        return config
    return load_config(config, {"period.start": whole.first_day})


@dataclass(frozen=True)
class Years:
    """`weights` has those that count. A period too short for a year stands for one."""

    inputs: Inputs
    found: list[Year]
    weights: dict[Year, float]

    @classmethod
    def of(cls, inputs: Inputs) -> "Years":
        first, last = inputs.first_day, inputs.last_day
        found = price_years(first, last) or [Year(str(first.year), first, last)]
        given, labels = inputs.config.economics.price_years, [year.label for year in found]
        for label in given:
            if label not in labels:
                raise InputError(
                    f"economics.price_years has '{label:.20}', but the period, {first} to {last}, "
                    f"has {listed(labels)}. Name those, or change the period."
                )
        weights = {year: weight for year in found if (weight := given.get(year.label, 1.0))}
        if not weights:
            raise InputError("economics.price_years leaves out every year. Give one a weight.")
        return cls(inputs, found, weights)

    @property
    def periods(self) -> list[Period]:
        return [(year.first, year.last) for year in self.weights]

    def cautions(self) -> Iterator[str]:
        inputs, (first, *_), last = self.inputs, self.found, self.found[-1]
        history_days = (first.first - inputs.timeline.day_of(0)).days
        for year in self.weights:
            if year.days < WHOLE_YEAR_DAYS:
                is_there = year == first and year.days + history_days >= WHOLE_YEAR_DAYS
                cure = "remove period.start" if is_there and inputs.config.data else ""
                cure = "give a year and four weeks of data" if inputs.config.retail else cure
                yield (
                    f"Part of a year, {year.days} of its 365 days, was backtested and scaled up. "
                    "Seasons differ, and the intervals do not allow for that: "
                    f"{cure or 'use a whole year'}."
                )
        for start, end in (
            (inputs.first_day, first.first - DAY),
            (last.last + DAY, inputs.last_day),
        ):
            if start <= end:
                yield f"{start} to {end} is left out, so that no season counts more than another."
        if left_out := [year.label for year in self.found if year not in self.weights]:
            yield f"economics.price_years leaves out {listed(left_out)}."
        if len(self.weights) == 1 and next(iter(self.weights)).days >= LEAST_DAYS:
            yield (
                "One year of prices says nothing of other years, which often differ by half or "
                "more. The intervals have only the luck within it: give several years for a P90."
            )
        if first in self.weights and first.days >= LEAST_DAYS and history_days < HISTORY_DAYS:
            yield (
                f"The data has {counted(max(history_days, 0), 'day')} before {first.first} to "
                "learn from, so the first weeks are bid on simple rules, and earn a little less."
            )
