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
    calendar_hours: bool | None = None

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
    metered: Literal["grid", "plant"] | None = None

    def terms(self, grid_charging: bool) -> dict[str, Any]:
        on_output = grid_charging or self.metered == "plant"
        return {"share": self.share, "on_output": on_output, **self.lapse()}


class _Referenced(Section):
    strike_per_mwh: NonNegative
    reference: Literal["interval", "month", "year"] = "interval"
    weighted_by: str | None = None
    market_values: dict[Label, Number] = Field(default_factory=dict)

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


class CfdSection(_Metered, _Referenced):
    pass


class SlidingPremiumSection(_Lapsing, _Referenced):
    reference: Term = "month"
    weighted_by: str | None = "power_mw"
    negative_hours: NonNegative | None = 0.0


class ImportChargesSection(Section):
    per_mwh: NonNegative


class PeakChargesSection(Section):
    per_mw: NonNegative
    period: Term

    def charge(self) -> PeakCharge:
        return PeakCharge(self.per_mw, self.period)


class CompensationSection(Section):
    per_mwh: NonNegative = 0.0
    spot: Fraction = 0.0

    @model_validator(mode="after")
    def _pays(self) -> Self:
        if not (self.per_mwh or self.spot):
            raise ValueError("pays nothing; give per_mwh, or spot: 1 for the day-ahead price")
        return self


class OptimiserSection(Section):
    share: Fraction
    floor_per_mw_year: NonNegative | None = None
    share_above_floor: bool = False
    period: Term = "year"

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
    cfd: CfdSection | None = None
    sliding_premium: SlidingPremiumSection | None = None
    import_charges: ImportChargesSection | None = None
    peak_charges: PeakChargesSection | None = None
    optimiser: OptimiserSection | None = None
    compensation: CompensationSection | None = None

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
