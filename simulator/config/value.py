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
    wind: Factor = 1.0
    price: Factor = 1.0


class ReserveSection(Section):
    """The columns hold capacity prices per MW and hour."""

    positive_column: str | None = None
    negative_column: str | None = None
    block_hours: BlockHours = 4
    energy_hours: Annotated[NonNegative, Field(le=24)] = 4.0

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
    renewable_per_mwh: NonNegative = 0.0
    on_site_exempt: bool = True


class ValueSection(Section):
    start: Day | None = None
    days: Annotated[Count, Field(le=366)] | None = None
    paths: Annotated[Count, Field(le=20_000)] = 1000
    clusters: Annotated[Count, Field(le=200)] = 20
    levels: Annotated[Count, Field(ge=2, le=201)] | None = None
    fresh_paths: Annotated[Count, Field(ge=2, le=20_000)] | None = None
    solar_column: str | None = "auto"
    wind_column: str | None = "auto"
    scale: ScaleSection = ScaleSection()
    reserve: ReserveSection = ReserveSection()
    charges: ChargesSection = ChargesSection()
    ratios: Annotated[tuple[Annotated[Positive, Field(le=1000)], ...], Field(max_length=20)] = ()
    plant_cost_per_kw: NonNegative | None = None
