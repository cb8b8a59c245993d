"""Settings of the live controller and the mock plant. See docs/operate.md."""

from ipaddress import IPv4Address
from typing import Annotated, Literal, Self

from pydantic import Field, IPvAnyAddress, model_validator

from simulator.config.register_map import MapSection
from simulator.config.section import ONE_OR_MANY, Count, NonNegative, Number, Positive, Section

UnitId = Annotated[Count, Field(le=255)]
UnitIds = UnitId | Annotated[list[UnitId], Field(min_length=1, max_length=100)]
_Label = Annotated[str, Field(pattern=r"^(\w[\w .\-/]{0,63})?$")]
_LEAST_REFRESHES = 3


class UnitsSection(Section):
    """Modbus unit ids. One that is both `pv` and `battery` is a hybrid inverter."""

    pv: UnitIds = 1
    battery: UnitIds = 2
    meter: UnitId | None = 3

    @property
    def inverters(self) -> tuple[int, ...]:
        return tuple(self.pv) if isinstance(self.pv, list) else (self.pv,)

    @property
    def batteries(self) -> tuple[int, ...]:
        return tuple(self.battery) if isinstance(self.battery, list) else (self.battery,)

    @property
    def spare(self) -> int:
        """The highest that is free, where the mock keeps its clock."""
        return max(set(range(1, 248)) - {*self.inverters, *self.batteries, self.meter or 0})

    @model_validator(mode="after")
    def _once_each(self) -> Self:
        if any(len(set(ids)) < len(ids) for ids in (self.inverters, self.batteries)):
            raise ValueError("a unit would count twice; list each one once")
        return self


class OrdersSection(Section):
    """How bids are written for an exchange. See docs/bid.md."""

    layout: Literal["pvbess", "nordpool", "epex"] = "pvbess"
    price_floor: Number | None = None
    price_cap: Number | None = None
    intraday_price_limit: Positive | None = None
    reserve_layout: Literal["pvbess", "regelleistung"] = "pvbess"
    portfolio: _Label = ""
    area: _Label = ""
    connecting_zone: _Label = ""

    @model_validator(mode="after")
    def _both_limits(self) -> Self:
        floor, cap = self.price_floor, self.price_cap
        if (floor is None) != (cap is None) or (floor is not None and floor >= (cap or 0)):
            raise ValueError("give both price_floor and price_cap, with the floor below the cap")
        return self


class CallsSection(Section):
    """Where the plant shows how much of each reserve product is called."""

    unit: UnitId
    registers: dict[str, Annotated[int, Field(ge=0, le=65535)]]
    answered_by_plant: tuple[str, ...] = ()

    @model_validator(mode="after")
    def _signalled(self) -> Self:
        if unknown := set(self.answered_by_plant) - set(self.registers):
            raise ValueError(f"answered_by_plant names {min(unknown)}; add it to registers")
        return self


class PageSection(Section):
    """Where the operator's page listens, and the host names by which it may be asked for."""

    listen: IPvAnyAddress = IPv4Address("127.0.0.1")
    names: Annotated[tuple[Annotated[str, Field(pattern=r"^[\w.\-]+$")], ...], ONE_OR_MANY] = ()


class ApprovalSection(Section):
    """The markets whose bids wait for the operator, how long, and what happens then."""

    markets: Annotated[tuple[str, ...], ONE_OR_MANY] = ()
    minutes: Positive = 8.0
    unanswered: Literal["withhold", "send"] = "withhold"


class LimitsSection(Section):
    """On the net position, either way, and on what a day may lose before bidding stops."""

    position_mw: NonNegative | None = None
    daily_loss: Positive | None = None


class ScadaSection(Section):
    host: Annotated[str, Field(min_length=1, max_length=253)] = "127.0.0.1"
    port: Annotated[Count, Field(le=65535)] = 5020
    units: UnitsSection = UnitsSection()
    map: MapSection | None = None
    orders: OrdersSection = OrdersSection()
    calls: CallsSection | None = None
    meter_positive: Literal["export", "import"] = "export"
    clock: Literal["auto", "wall"] = "auto"
    cycle_seconds: Annotated[Count, Field(le=3600)] | None = None
    revert_seconds: Annotated[Count, Field(le=28800)] | None = None
    timeout_seconds: Annotated[Positive, Field(le=600)] = 2.0
    bid_grace_minutes: Annotated[NonNegative, Field(le=720)] = 10.0
    metrics_port: Annotated[int, Field(ge=0, le=65535)] | None = 9502
    page: PageSection = PageSection()
    approval: ApprovalSection = ApprovalSection()
    limits: LimitsSection = LimitsSection()

    @model_validator(mode="after")
    def _answerable(self) -> Self:
        if self.approval.markets and self.metrics_port is None:
            raise ValueError("approval is given on the page, so set metrics_port")
        if self.approval.markets and self.approval.minutes > self.bid_grace_minutes - 1:
            raise ValueError("approval.minutes must be a minute or more under bid_grace_minutes")
        return self

    @model_validator(mode="after")
    def _refreshed_in_time(self) -> Self:
        least = _LEAST_REFRESHES * (self.cycle_seconds or 1)
        if self.revert_seconds and self.revert_seconds < least:
            raise ValueError(f"revert_seconds must be three cycles or more, which is {least}")
        return self

    @model_validator(mode="after")
    def _found_one_way(self) -> Self:
        for device, usual in UnitsSection():
            if self.maps(device) and getattr(self.units, device) != usual:
                raise ValueError(f"the map has the {device}'s points, so leave out units.{device}")
        return self

    def maps(self, device: str) -> bool:
        """Whether the `pv`, `battery` or `meter` is found by the map, and not as SunSpec's."""
        return self.map is not None and self.map.covers(device)

    def timing(self, step_s: int, speed: float = 1.0) -> tuple[int, int]:
        """The cycle and the revert timeout, in seconds of a clock that runs at `speed`."""
        cycle_s = self.cycle_seconds or int(min(max(speed / 4, 5), step_s / 3, 300))
        if self.revert_seconds:
            return min(cycle_s, self.revert_seconds // _LEAST_REFRESHES), self.revert_seconds
        return cycle_s, 6 * cycle_s
