"""Contracts and charges beside the markets. See docs/contracts.md."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from market.billing import MarketValue, OptimiserShare, Term
from market.contracts import Contract
from market.peaks import PeakCharge
from simulator.config.section import Fraction, NonNegative, Number, Section

_LABELS = {"month": (r"\d{4}-(0[1-9]|1[0-2])", "2025-06"), "year": (r"\d{4}", "2025")}
# YAML reads a year as a number.
Label = Annotated[str, BeforeValidator(str)]


class _Lapsing(Section):
    negative_hours: NonNegative | None = None
    """The contract lapses during a run of negative prices that lasts this long. 0 means any
    negative interval. By default it never lapses."""
    calendar_hours: bool | None = None
    """Whether those runs are counted in clock hours with a negative mean price. By default only a
    sliding premium does so."""

    @model_validator(mode="after")
    def _has_hours_to_count(self) -> Self:
        if self.calendar_hours and not self.negative_hours:
            raise ValueError("calendar_hours counts whole hours; give negative_hours of 1 or more")
        return self

    def lapse(self, calendar_hours: bool = False) -> dict[str, Any]:
        """`calendar_hours` holds unless the key is given."""
        chosen = calendar_hours if self.calendar_hours is None else self.calendar_hours
        return {"negative_hours": self.negative_hours, "calendar_hours": chosen}


class _Metered(_Lapsing):
    share: Fraction = 1.0
    """The part of the energy under contract."""
    metered: Literal["grid", "plant"] | None = None
    """`grid` pays on exports, and `plant` on output after curtailment but before the battery. The
    default is `grid`, but grid charging requires `plant`."""

    def terms(self, grid_charging: bool) -> dict[str, Any]:
        on_output = grid_charging or self.metered == "plant"
        return {"share": self.share, "on_output": on_output, **self.lapse()}


class _Referenced(Section):
    strike_per_mwh: NonNegative
    """The strike price (in Germany, the *anzulegender Wert*)."""
    reference: Literal["interval", "month", "year"] = "interval"
    """The reference price is each interval's day-ahead price, or the [market
    value](contracts.md#the-market-value) of the month or year."""
    weighted_by: str | None = None
    """The column that weights the market value. Without one, it is the baseload mean."""
    market_values: dict[Label, Number] = Field(default_factory=dict)
    """Published values to settle on, as in `{2025-05: 20}` or `{2025: 45}`."""

    @model_validator(mode="after")
    def _fits_the_reference(self) -> Self:
        if self.reference == "interval":
            if self.weighted_by or self.market_values:
                raise ValueError("weighted_by and market_values need reference: month or year")
            return self
        pattern, example = _LABELS[self.reference]
        for label in self.market_values:
            if not re.fullmatch(pattern, label):
                raise ValueError(
                    f"market_values has '{label:.20}'; write a {self.reference} as {example}"
                )
        return self

    def market_value(self) -> MarketValue | Literal["interval"]:
        if self.reference == "interval":
            return "interval"
        return MarketValue(self.reference, self.weighted_by, self.market_values)


class PpaSection(_Metered):
    price_per_mwh: NonNegative
    """The fixed price."""


class CfdSection(_Metered, _Referenced):
    pass


class SlidingPremiumSection(_Lapsing, _Referenced):
    reference: Term = "month"
    """The period of the market value."""
    weighted_by: str | None = "power_mw"
    """Germany weights by national solar output, so name that column if you have it."""
    negative_hours: NonNegative | None = 0.0
    """As for a PPA. With `null`, the premium never lapses."""


class ImportChargesSection(Section):
    per_mwh: NonNegative
    """The charge per MWh imported."""


class PeakChargesSection(Section):
    per_mw: NonNegative
    """The charge per MW in each period."""
    period: Term
    """A backtest that covers part of a period pays that part."""

    def charge(self) -> PeakCharge:
        return PeakCharge(self.per_mw, self.period)


class CompensationSection(Section):
    per_mwh: NonNegative = 0.0
    """A fixed payment per MWh cut."""
    spot: Fraction = 0.0
    """The share of the day-ahead price that is paid on top."""

    @model_validator(mode="after")
    def _pays(self) -> Self:
        if not (self.per_mwh or self.spot):
            raise ValueError("pays nothing; give per_mwh, or spot: 1 for the day-ahead price")
        return self


class OptimiserSection(Section):
    share: Fraction
    """The share s that it keeps of the battery's revenue M. Losses are not shared."""
    floor_per_mw_year: NonNegative | None = None
    """A floor L per MW of battery. The owner gets max(L, (1 − s) M)."""
    share_above_floor: bool = False
    """If true, the owner gets L + (1 − s) max(0, M − L)."""
    period: Term = "year"
    """How often the floor is settled."""

    def of_battery(self, power_mw: float) -> OptimiserShare:
        """With no battery there is nothing to share or to guarantee."""
        floor = self.floor_per_mw_year
        if not power_mw:
            return OptimiserShare(0.0)
        yearly = None if floor is None else floor * power_mw
        return OptimiserShare(self.share, yearly, self.share_above_floor, self.period)


class ContractsSection(Section):
    """Each key is also the name of its line in the ledger."""

    ppa: PpaSection | None = None
    """A pay-as-produced power purchase agreement."""
    cfd: CfdSection | None = None
    """A two-sided contract for difference."""
    sliding_premium: SlidingPremiumSection | None = None
    """A one-sided premium, as in Germany. It is metered like `market.premium`."""
    import_charges: ImportChargesSection | None = None
    """Grid fees and levies on energy."""
    peak_charges: PeakChargesSection | None = None
    """A charge on the highest import of any interval, including called reserve."""
    optimiser: OptimiserSection | None = None
    """The fee of a company that trades the battery for you."""
    compensation: CompensationSection | None = None
    """Payment for output that a grid operator's order cuts."""

    @model_validator(mode="after")
    def _sold_once(self) -> Self:
        if self.ppa and self.cfd and self.ppa.share + self.cfd.share > 1 + 1e-9:
            raise ValueError("ppa.share and cfd.share add up to more than 1; lower one")
        return self

    @property
    def names(self) -> list[str]:
        return [name for name, keys in self if keys is not None]

    def per_mwh(self, grid_charging: bool) -> tuple[Contract, ...]:
        contracts = []
        if ppa := self.ppa:
            contracts.append(Contract("ppa", ppa.price_per_mwh, **ppa.terms(grid_charging)))
        if cfd := self.cfd:
            value, terms = cfd.market_value(), cfd.terms(grid_charging)
            contracts.append(Contract("cfd", cfd.strike_per_mwh, reference=value, **terms))
        if premium := self.sliding_premium:
            # As in the EEG, § 100 (45).
            terms = premium.lapse(calendar_hours=(premium.negative_hours or 0) >= 1)
            terms |= {"one_sided": True, "reference": premium.market_value()}
            contracts.append(Contract("sliding_premium", premium.strike_per_mwh, **terms))
        return tuple(contracts)
