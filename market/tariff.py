"""All money: `Tariff.settle` is exact, and `Tariff.revenue` is what optimisers plan on.

Arrays have a column an interval, and may have a row a scenario.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from market.arrays import Floats
from market.billing import Compensation, OptimiserShare
from market.calendar import Timeline
from market.contracts import PREMIUM, Contract
from market.known import Known
from market.peaks import PeakCharge
from market.retail import Retail
from market.revenue import Revenue, Support


@dataclass(frozen=True)
class Charges:
    """A levy per MWh charged (Keles, 6.4); with `on_site_exempt`, on grid imports only."""

    per_mwh: float = 0.0
    on_site_exempt: bool = True


class Trade(NamedTuple):
    """What was sold in one market, and at what price per MWh. Buying is negative."""

    sold_mwh: Floats
    price: Floats
    fee_per_mwh: float = 0.0


class Award(NamedTuple):
    """A reserve product: its pay for the capacity covered, and the energy called, upward positive.

    Where `energy_price` is NaN, a call is settled as an imbalance of its own.
    """

    capacity_pay: Floats
    called_mwh: Floats
    energy_price: Floats


class Rates(NamedTuple):
    """Per MWh, what delivery earns apart from trades. `contracts` are `Tariff.rates`."""

    surplus: Floats
    shortfall: Floats
    contracts: Mapping[str, Floats] = {}
    impact_per_mwh: float = 0.0  # by which each MWh of surplus lowers the imbalance's price

    def of_imbalance(self, imbalance_mwh: Floats) -> Floats:
        return np.where(imbalance_mwh > 0, self.surplus, self.shortfall)


class Span(NamedTuple):
    """The intervals that are settled, and the day-ahead price `around` them.

    That has a day more each side, where a run of negative prices may begin or end.
    """

    timeline: Timeline
    rows: range
    around: Floats

    @classmethod
    def of(cls, known: Known, rows: range) -> "Span":
        span = cls(known.timeline, rows, np.zeros(0))
        return span._replace(around=known.values("price_da", span.wider))

    @property
    def wider(self) -> range:
        margin = self.timeline.rows_per_day
        return range(self.rows.start - margin, self.rows.stop + margin)

    def inner(self, values: Floats) -> Floats:
        return values[self.timeline.rows_per_day : -self.timeline.rows_per_day]


class Statement(NamedTuple):
    """Money by source: `income` from each market and from imbalance, and `extras` outside them."""

    income: dict[str, Floats]
    extras: dict[str, Floats]

    @property
    def revenue(self) -> Floats:
        first, *others = self.income.values()
        return sum(others, first)


@dataclass(frozen=True)
class Tariff:
    """How a site is paid. `settle` and `revenue` must both know each payment; a test checks.

    With `grid_charging`, the battery forfeits the premium on what it discharges: energy bought from
    the grid would otherwise be paid as solar. Plans then need its power, `battery_mw`.

    A contract on a market value has rates only once `expected` or `settled` has put that value
    among the `references`.
    """

    contracts: tuple[Contract, ...] = ()
    charges: Charges = Charges()
    grid_charging: bool = False
    battery_mw: float = 0.0
    peak: PeakCharge | None = None
    optimiser: OptimiserShare | None = None
    compensation: Compensation | None = None
    retail: Retail | None = None  # in place of all the rest
    references: Mapping[str, Floats] = field(default_factory=dict, compare=False)

    def expected(self, known: Known, rows: range) -> "Tariff":
        """The tariff with the market values expected over `rows`. A single row's serve for all."""
        values = {
            c.name: c.market_value.expected(known, rows) for c in self.contracts if c.market_value
        }
        return replace(self, references=values) if values else self

    def settled(self, known: Known, rows: range) -> "Tariff":
        """The tariff with the market values that `rows` are settled at."""
        values = {
            c.name: c.market_value.settled(known, rows) for c in self.contracts if c.market_value
        }
        return replace(self, references=values)

    def rates(self, price_da: Floats, step_h: float) -> dict[str, Floats]:
        """What each contract pays per MWh."""
        return {
            c.name: c.rates(price_da, step_h, self.references.get(c.name)) for c in self.contracts
        }

    def break_even_price(self) -> float:
        """The day-ahead price below which output loses money; minus infinity if it never does."""

        def root(negative: bool) -> float:
            price: Floats = np.array([0.0, 1.0])
            worth = price
            for contract in self.contracts:
                if not negative or contract.negative_hours != 0:
                    worth = worth + contract.in_force(price, self.references.get(contract.name))
            slope = worth[1] - worth[0]
            return float(-worth[0] / slope) if slope > 1e-9 else -np.inf

        return above if (above := root(False)) > 0 else min(root(True), 0.0) + 0.0

    def settle(
        self,
        trades: Mapping[str, Trade],
        produced_mwh: Floats,
        battery_mwh: Floats,
        rates: Rates,
        awards: Mapping[str, Award] | None = None,
        span: Span | None = None,
        load_mwh: Floats | float = 0.0,
    ) -> Statement:
        """Each interval's money, by the market's true rules (Carriere 2019, eq. 1).

        What is billed by the period needs the `span`.
        """
        delivered_mwh = produced_mwh + battery_mwh - load_mwh
        imbalance_mwh = delivered_mwh - sum(trade.sold_mwh for trade in trades.values())
        income: dict[str, Floats] = {
            name: trade.price * trade.sold_mwh for name, trade in trades.items()
        }
        for name, (capacity_pay, called_mwh, price) in (awards or {}).items():
            price = np.where(np.isnan(price), rates.of_imbalance(called_mwh), price)
            income[name] = capacity_pay + price * called_mwh
            imbalance_mwh = imbalance_mwh - called_mwh
        moved = rates.impact_per_mwh * imbalance_mwh
        income["imbalance"] = (rates.of_imbalance(imbalance_mwh) - moved) * imbalance_mwh
        fees = (t.fee_per_mwh * np.abs(t.sold_mwh) for t in trades.values() if t.fee_per_mwh)
        income["fees"] = -sum(fees, np.zeros_like(imbalance_mwh))
        supported_mwh = np.maximum(delivered_mwh, 0)
        if self.grid_charging:
            supported_mwh = np.minimum(supported_mwh, produced_mwh)
        taken_mwh = np.maximum(-(delivered_mwh if self.charges.on_site_exempt else battery_mwh), 0)
        extras: dict[str, Floats] = {
            PREMIUM: 0.0 * supported_mwh,
            "import_charges": 0.0 - self.charges.per_mwh * taken_mwh,
        }
        for contract in self.contracts:
            metered_mwh = produced_mwh if contract.on_output else supported_mwh
            extras[contract.name] = rates.contracts[contract.name] * metered_mwh
        if span is None:
            assert not (self.peak or self.optimiser)
            return Statement(income, extras)
        timeline, rows, around = span
        if self.peak:
            extras["peak_charges"] = self.peak.settle(timeline, rows, np.maximum(-delivered_mwh, 0))
        if self.optimiser:
            # The battery's revenue: the plant's output and all imbalance count day-ahead.
            earned = span.inner(around) * (imbalance_mwh - produced_mwh)
            earned += sum(income[name] for name in (*trades, *(awards or ())))
            earned += extras["import_charges"] + extras.get("peak_charges", 0.0)
            extras["optimiser"] = self.optimiser.settle(timeline, rows, earned)
        return Statement(income, extras)

    def support(self, price_da: Floats, power_mw: Floats, step_h: float) -> Support:
        """What contracts pay per MWh of export and of output, in the intervals of `power_mw`.

        `price_da` may begin earlier, to show when a run of negative prices began.

        Exact without grid charging. With it, only the plant's own output is supported on export,
        and what charging forfeits of that is spread over a charge at full power.
        """
        steps, rates = power_mw.shape[-1], self.rates(price_da, step_h)
        totals = [np.zeros((1,) * (price_da.ndim - 1) + (steps,))] * 2
        for contract in self.contracts:
            own = rates[contract.name][..., -steps:]
            if self.grid_charging and not contract.on_output:
                own = own * np.minimum(power_mw / max(self.battery_mw, 1e-12), 1)
            totals[contract.on_output] = totals[contract.on_output] + own
        return Support(*totals)

    def revenue(
        self,
        price: Floats,
        support: Support,
        position_mwh: Floats | float = 0.0,
        surplus_cost: Floats | float = 0.0,
        shortfall_cost: Floats | float = 0.0,
    ) -> Revenue:
        """A concave view that never promises more than `settle` pays.

        The two costs say how much worse than `price` an imbalance is settled.
        """
        exported, charges = price + support.on_export, self.charges
        view = Revenue(
            *Revenue.around(position_mwh, exported - surplus_cost, exported + shortfall_cost)[:2],
            support.on_export if self.grid_charging else 0.0,
            0.0 if charges.on_site_exempt else charges.per_mwh,
            support.on_output,
        )
        if charges.per_mwh and charges.on_site_exempt:
            return view.bent(0.0, below=self.import_cost(support.on_export))
        return view

    def at_prices(self, price_da: Floats, power_mw: Floats, step_h: float) -> Revenue:
        """The `revenue` of a site that sells all that it delivers at these prices."""
        return self.revenue(price_da, self.support(price_da, power_mw, step_h))

    def import_cost(self, support: Floats | float) -> Floats:
        """(κ − s)₊ per MWh imported, since plans already price an import with the support s."""
        charged = bool(self.charges.per_mwh)
        return np.asarray(np.maximum(self.charges.per_mwh - support, 0) * charged)
