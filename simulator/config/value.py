"""Settings of the long-run valuation. See docs/value.md."""

from datetime import time
from typing import Annotated, Any

from pydantic import Field

from market.stages import Reserve
from simulator.config.section import BlockHours, Count, Day, NonNegative, Positive, Section

Factor = Annotated[NonNegative, Field(le=100)]


class ScaleSection(Section):
    """Another year's installed solar and wind, and its price level, over the period's."""

    solar: Factor = 1.0
    """Multiplies national solar capacity. The effect on prices is linear, so large factors
    exaggerate it."""
    wind: Factor = 1.0
    """The same for wind."""
    price: Factor = 1.0
    """Multiplies day-ahead prices after that."""


class ReserveSection(Section):
    positive_column: str | None = None
    """The column of upward capacity prices, per MW and hour."""
    negative_column: str | None = None
    """The column of downward capacity prices."""
    block_hours: BlockHours = 4
    """How long an offer is constant."""
    energy_hours: Annotated[NonNegative, Field(le=24)] = 4.0
    """How long the battery must be able to sustain it."""

    @property
    def columns(self) -> tuple[str | None, str | None]:
        return self.positive_column, self.negative_column

    def stages(self) -> dict[Reserve, str]:
        """The products that these keys stand for, each with its column. No gate plays a part."""
        keys: dict[str, Any] = {
            "gate": time(0),
            "block_hours": self.block_hours,
            "hours_held": self.energy_hours,
        }
        both = (
            Reserve(name="positive", direction="up", **keys),
            Reserve(name="negative", direction="down", **keys),
        )
        return {stage: column for stage, column in zip(both, self.columns, strict=True) if column}


class ChargesSection(Section):
    grid_per_mwh: NonNegative = 0.0
    """The grid fee."""
    renewable_per_mwh: NonNegative = 0.0
    """The renewables levy."""
    on_site_exempt: bool = True
    """Whether energy from the site's own plant is exempt."""


class ValueSection(Section):
    start: Day | None = None
    """The horizon's first day. The default is that of `period`."""
    days: Annotated[Count, Field(le=366)] | None = None
    """The horizon's length. The default is the period's, up to 365."""
    paths: Annotated[Count, Field(le=20_000)] = 1000
    """How many simulated paths the tree is built from."""
    clusters: Annotated[Count, Field(le=200)] = 20
    """The tree's nodes per day. More of them raise `sdp_tree` towards `sdp`."""
    levels: Annotated[Count, Field(ge=2, le=201)] | None = None
    """The levels of stored energy at midnight. The default is 25, or 9 with reserve or a cycle
    cap."""
    fresh_paths: Annotated[Count, Field(ge=2, le=20_000)] | None = None
    """How many independent paths test the policy. The default is `paths`, or 20 with reserve or a
    cycle cap."""
    solar_column: str | None = "auto"
    """The column of national solar output. `auto` takes `solar_mw` or `solar_forecast_mw`. Without
    one, the plant's own output stands in."""
    wind_column: str | None = "auto"
    """The same for wind."""
    scale: ScaleSection = ScaleSection()
    """Turns the period into a future year. The plant itself stays the same."""
    reserve: ReserveSection = ReserveSection()
    """A short alternative to `market.reserve`, with products named `positive` and `negative`."""
    charges: ChargesSection = ChargesSection()
    """Charges on the energy that the battery takes in."""
    ratios: Annotated[tuple[Annotated[Positive, Field(le=1000)], ...], Field(max_length=20)] = ()
    """Further sizes to value, in MWh per MW of battery power."""
    plant_cost_per_kw: NonNegative | None = None
    """Overrides that of `economics`."""
