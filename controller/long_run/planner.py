"""A site that trades at known prices: what it faces, what it plans and what it then earns."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from controller.dispatch.kernel import schedules, values_from
from controller.dispatch.problem import Problem, Schedule, Storage
from controller.dispatch.value_curve import WORTHLESS, ValueCurve
from controller.plant.ageing import wear_per_mwh
from controller.plant.site import Site
from controller.reserve import held_by
from market.arrays import Floats, Ints
from market.stages import Reserve
from market.tariff import Rates, Tariff, Trade

RESERVE = "reserve_"
VOLUMES = ("discharged", "charged", "charged_from_plant", "offered_positive", "offered_negative")


class Conditions(NamedTuple):
    """A row a scenario and a column an interval. Reserve prices, per MW and hour, are certain."""

    price: Floats
    available_mwh: Floats
    reserve_prices: Floats | None = None  # a row for each of the terms' products

    def rows(self, rows: Ints) -> "Conditions":
        return Conditions(self.price[rows], self.available_mwh[rows], self.reserve_prices)


class Plan(NamedTuple):
    """A row a scenario and a column an interval."""

    battery_mwh: Floats
    curtailed_mwh: Floats
    stored_mwh: Floats
    reserve_mw: Floats  # with a last axis of the terms' products

    @classmethod
    def of_energy(cls, terms: "Terms", schedule: Schedule) -> "Plan":
        """The schedule as a plan that sells no reserve."""
        return cls(*schedule[:3], np.zeros((*schedule.stored_mwh.shape, len(terms.reserves))))


@dataclass(frozen=True)
class Terms:
    """The site, and the rules that it trades under."""

    site: Site
    step_h: float
    tariff: Tariff
    reserves: tuple[Reserve, ...] = ()

    @property
    def streams(self) -> tuple[str, ...]:
        reserve = (f"{RESERVE}{stage.name}" for stage in self.reserves)
        return ("sales", "purchases", "premium", *reserve, "charges", "wear")

    def conditions(
        self, price: Floats, power_mw: Floats, reserve_prices: Floats | None = None
    ) -> Conditions:
        return Conditions(price, power_mw * self.step_h, reserve_prices)

    def problem(
        self, conditions: Conditions, opening_mwh: Floats | None = None, end: ValueCurve = WORTHLESS
    ) -> Problem:
        price, available_mwh, _ = conditions
        revenue = self.tariff.at_prices(price, available_mwh / self.step_h, self.step_h)
        return Problem.build(
            self.site, self.step_h, available_mwh, revenue, opening_mwh=opening_mwh, terminal=end
        )

    def accounts(self, conditions: Conditions, plan: Plan) -> Floats:
        """A row a scenario: its `streams` by the market's true rules, then its `VOLUMES` in MWh.

        Costs are negative. What is charged counts as bought, even from the site's own plant.
        """
        produced_mwh = conditions.available_mwh - plan.curtailed_mwh
        reserve_mw = np.moveaxis(plan.reserve_mw, -1, 0)
        reserve_prices = 0.0 if (given := conditions.reserve_prices) is None else given[:, None]
        held = held_by(dict(zip(self.reserves, reserve_mw, strict=True)))
        discharged, charged = np.maximum(plan.battery_mwh, 0), np.maximum(-plan.battery_mwh, 0)
        moved_mwh = abs(Storage.of(self.site.battery).drawn_mwh(plan.battery_mwh))
        price = conditions.price
        trades = {
            "sales": Trade(produced_mwh + discharged, price),
            "purchases": Trade(-charged, price),
        }
        rates = Rates(price, price, self.tariff.rates(price, self.step_h))
        income, extras = self.tariff.settle(trades, produced_mwh, plan.battery_mwh, rates)
        items = (
            income["sales"],
            income["purchases"],
            extras["premium"],
            *(reserve_prices * self.step_h * reserve_mw),
            extras["import_charges"],
            -wear_per_mwh(self.site.battery) * moved_mwh,
            discharged,
            charged,
            np.minimum(charged, produced_mwh),
            held.up_mw * np.full_like(charged, self.step_h),
            held.down_mw * np.full_like(charged, self.step_h),
        )
        return np.stack([item.sum(axis=1) for item in items], axis=1)


def returns(accounts: Floats) -> Floats:
    """The sum of the streams."""
    return np.asarray(accounts[..., : -len(VOLUMES)].sum(axis=-1))


class Planner(Protocol):
    """Solves scenarios one by one, each with foresight."""

    terms: Terms

    def values(self, conditions: Conditions, levels_mwh: Floats, later: Floats) -> Floats:
        """Each scenario's best reward from each opening level.

        `later` has a row a scenario: the worth of ending at each of the same levels.
        """
        ...

    def plan(
        self, conditions: Conditions, stored_mwh: Floats, ends: list[ValueCurve], which: Ints
    ) -> Plan:
        """Each scenario's best plan from its own opening level, towards the curve `ends[which]`."""
        ...


@dataclass
class KernelPlanner:
    """The fast engine. It sells no reserve, and knows no cap on cycles."""

    terms: Terms

    def values(self, conditions: Conditions, levels_mwh: Floats, later: Floats) -> Floats:
        problem = self.terms.problem(conditions, end=ValueCurve.through(levels_mwh, later))
        return values_from(problem, levels_mwh)

    def plan(
        self, conditions: Conditions, stored_mwh: Floats, ends: list[ValueCurve], which: Ints
    ) -> Plan:
        problem = self.terms.problem(conditions, stored_mwh, ValueCurve.stacked(ends, which))
        return Plan.of_energy(self.terms, schedules(problem))
