"""The `retail` section: the tariff of a site that pays a bill. See docs/sites.md."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    Field,
    ValidationInfo,
    create_model,
    field_validator,
    model_validator,
)

from market.billing import Term
from market.hours import SHAPE, Hours, first_of
from market.peaks import PeakCharge, Ratchet
from market.retail import Band, Price, Retail
from market.urdb import read_urdb
from simulator.config.section import (
    ONE_OR_MANY,
    UNQUOTED,
    Count,
    Fraction,
    NonNegative,
    Number,
    Positive,
    Section,
)

OTHERWISE = "otherwise"
_MOST_BYTES, _MOST_ITEMS = 2**20, 48
_Levels = Annotated[dict[Positive, NonNegative], Field(min_length=1, max_length=_MOST_ITEMS)]


def _readable(text: str) -> str:
    Hours.parse(text)
    return text


class PriceSection(Section):
    spot: Number = 0.0
    """The factor on the day-ahead price."""
    per_mwh: Number = 0.0
    """A constant price."""
    column: str | None = None
    """A column of prices that are known in advance."""
    time_of_use: Annotated[dict[str, Number], Field(max_length=_MOST_ITEMS)] | None = None
    """Prices by [time of use](sites.md#the-tariff)."""

    @model_validator(mode="after")
    def _once_at_all_times(self) -> Self:
        bands = self.price(None).bands
        held = sum((band.hours.cells for band in bands), np.zeros(SHAPE, int))
        if (held > 1).any():
            both = (band.hours.cells[held > 1][0] for band in bands)
            names = [name for name, own in zip(self.time_of_use or (), both, strict=True) if own]
            raise ValueError(
                f"time_of_use has two prices for {first_of(held > 1)}: '{names[0]}' and "
                f"'{names[1]}'; narrow one"
            )
        if bands and not held.all():
            raise ValueError(
                f"time_of_use has no price for {first_of(held == 0)}; add one, or `{OTHERWISE}`"
            )
        return self

    def price(self, region: str | None) -> Price:
        typed = self.time_of_use or {}
        hours = {text: Hours.parse(text, region) for text in typed if text.lower() != OTHERWISE}
        rest = Hours(~np.any([np.zeros(SHAPE), *(h.cells for h in hours.values())], 0), region)
        bands = tuple(Band(hours.get(text, rest), price) for text, price in typed.items())
        return Price(self.spot, self.per_mwh, self.column, bands)


class ExportSection(PriceSection):
    battery: bool = True
    """Whether the battery may export too."""


class PairSection(Section):
    per_mw: NonNegative
    """The price of the year's peak."""
    per_mwh: NonNegative
    """The price of imported energy."""


class RatchetSection(Section):
    share: Fraction
    """At least this share of the highest earlier peak is billed."""
    months: Annotated[Count, Field(le=60)] = 11
    """How many months it looks back."""


class PeakSection(Section):
    period: Term
    """The billing period. Part of a period pays that part."""
    name: Annotated[str, Field(min_length=1, max_length=40)] | None = None
    """The charge's name in the results."""
    per_mw: NonNegative = 0.0
    """The price per MW of peak."""
    highest_days: Annotated[Count, Field(le=28)] = 1
    """The billed peak is the mean of this many highest daily peaks."""
    steps: _Levels | None = None
    """A fixed fee for peaks up to each level in MW, as in `{0.005: 147, 0.01: 252}`. The last also
    holds above its level."""
    tiers: _Levels | None = None
    """Prices per MW beyond given levels, as in `{0.5: 3000}`."""
    pairs: tuple[PairSection, PairSection] | None = None
    """Two alternative pairs of prices, as in German grid fees."""
    pair_hours: Positive = 2500.0
    """The pair with the higher `per_mw` applies once the year's imports, divided by its peak, reach
    this many hours."""
    during: Annotated[str, AfterValidator(_readable)] | None = None
    """The times at which imports count towards the peak. The default is always."""
    minutes: Annotated[Literal[5, 10, 15, 20, 30, 60], UNQUOTED] | None = None
    """The averaging time of a peak. The default is the table's step."""
    least_mw: NonNegative = 0.0
    """The lowest peak that is billed, such as an agreed capacity."""
    ratchet: RatchetSection | None = None
    """A minimum that depends on earlier months."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not ("per_mw" in self.model_fields_set or self.steps or self.tiers or self.pairs):
            raise ValueError("give its price: per_mw, steps, tiers or pairs")
        if self.pairs and (self.per_mw or self.tiers or self.period != "year"):
            raise ValueError("pairs are for period: year, and take the place of per_mw and tiers")
        if self.ratchet and self.period != "month":
            raise ValueError("a ratchet needs period: month")
        return self

    def charge(self, name: str, region: str | None) -> PeakCharge:
        pairs = sorted((pair.per_mw, pair.per_mwh) for pair in self.pairs or ())
        return PeakCharge(
            self.per_mw,
            self.period,
            self.highest_days,
            tuple(sorted((self.steps or {}).items())),
            tuple(sorted((self.tiers or {}).items())),
            tuple(pairs),
            self.pair_hours,
            Hours.parse(self.during, region) if self.during else None,
            self.minutes,
            self.least_mw,
            Ratchet(self.ratchet.share, self.ratchet.months) if self.ratchet else None,
            name=self.name or name,
        )


# No class can be written with a field of this name.
_IMPORT: dict[str, Any] = {
    "import": (
        PriceSection | None,
        Field(None, description="The price of imports, which is the sum of these parts."),
    )
}
_WithImport: Any = create_model("_WithImport", __base__=Section, **_IMPORT)


class RetailSection(_WithImport):
    """`urdb` holds its file's content, so that a config is whole wherever it is sent."""

    export: ExportSection | None = None
    """The price of exports."""
    peaks: Annotated[tuple[PeakSection, ...], ONE_OR_MANY, Field(max_length=12)] = ()
    """A list of demand charges, each on the highest import of a period."""
    peak_so_far_mw: NonNegative | dict[str, NonNegative] = 0.0
    """The peak already set in the billing period in which the run begins. For several charges, give
    it by name."""
    fixed_per_month: NonNegative = 0.0
    """A monthly standing charge."""
    fixed_per_day: NonNegative = 0.0
    """A daily standing charge."""
    urdb: dict[str, Any] | None = None
    """A tariff's JSON file from the US Utility Rate Database. Its charges are added."""

    @field_validator("urdb", mode="before")
    @classmethod
    def _read(cls, given: Any, info: ValidationInfo) -> Any:
        if not isinstance(given, str | Path):
            return given
        try:
            with ((info.context or {}).get("folder", Path()) / given).open("rb") as file:
                if len(content := file.read(_MOST_BYTES + 1)) > _MOST_BYTES:
                    raise ValueError("over 1 MB")
            return json.loads(content)
        except (OSError, ValueError, RecursionError) as error:
            raise ValueError(f"cannot be read ({error}); name one tariff's JSON file") from None

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if getattr(self, "import") is None and self.urdb is None:
            raise ValueError("give the price of imports, as in import: {per_mwh: 180}, or `urdb`")
        names = [charge.name for charge in self.tariff(None).peaks]
        if len({*names}) < len(names):
            raise ValueError("two peaks have one name; rename one")
        given = self.peak_so_far_mw
        if (given and not names) or (isinstance(given, dict) and {*given} - {*names}):
            known = ", ".join(names) or "none"
            raise ValueError(f"peak_so_far_mw is for the tariff's peak charges, which are {known}")
        if given and not isinstance(given, dict) and len(names) > 1:
            raise ValueError(f"give peak_so_far_mw by name, as in {{{names[0]}: {given:g}}}")
        return self

    def from_file(self) -> tuple[Retail, list[str]]:
        """What `urdb` bills, and what else it holds."""
        try:
            return (Retail(), []) if self.urdb is None else read_urdb(self.urdb, not self.export)
        except ValueError as error:
            raise ValueError(f"urdb {error}") from None

    def tariff(self, region: str | None) -> Retail:
        """`region` is whose public holidays count."""
        filed, given = self.from_file()[0], self.peak_so_far_mw
        imports = (getattr(self, "import") or PriceSection()).price(region)
        typed = [
            keys.charge(f"peak {n}" if self.peaks[1:] else "peak", region)
            for n, keys in enumerate(self.peaks, 1)
        ]
        if imports.bands and filed.imports.bands:
            raise ValueError("urdb has prices by time of use already; leave import.time_of_use out")
        return replace(
            filed,
            imports=replace(imports, bands=imports.bands or filed.imports.bands),
            exports=self.export.price(region) if self.export else filed.exports,
            peaks=tuple(
                replace(c, so_far_mw=given.get(c.name, 0.0) if isinstance(given, dict) else given)
                for c in (*typed, *filed.peaks)
            ),
            per_month=filed.per_month + self.fixed_per_month,
            per_day=filed.per_day + self.fixed_per_day,
            battery_exports=self.export is None or self.export.battery,
        )
