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
    """The inverter, or a list of them."""
    battery: UnitIds = 2
    """The battery, or a list of them."""
    meter: UnitId | None = 3
    """The grid meter, which may share a unit. With `null`, delivery is PV plus battery."""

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
    layout: Literal["pvbess", "nordpool", "epex"] = "pvbess"
    """The layout for energy auctions. An exchange's needs `market.volume_tick_mw: 0.1` and
    `market.price_tick: 0.01`, or multiples."""
    price_floor: Number | None = None
    """The lowest day-ahead price. In EUR the default is −500, or −600 (a second-hand figure) from
    delivery on 2026-05-29."""
    price_cap: Number | None = None
    """The highest day-ahead price. In EUR the default is 4,000, or 3,000 before 2022-05-11. Other
    currencies have no default limits."""
    intraday_price_limit: Positive | None = None
    """The limit on either side of zero. The default is 9,999 in EUR, and otherwise the day-ahead
    limits."""
    reserve_layout: Literal["pvbess", "regelleistung"] = "pvbess"
    """`regelleistung` needs blocks of 4 hours and whole MW."""
    portfolio: _Label = ""
    """Your portfolio, for EPEX's files."""
    area: _Label = ""
    """The bidding area, for EPEX's files."""
    connecting_zone: _Label = ""
    """The control area, for regelleistung.net's files."""

    @model_validator(mode="after")
    def _both_limits(self) -> Self:
        floor, cap = self.price_floor, self.price_cap
        if (floor is None) != (cap is None) or (floor is not None and floor >= (cap or 0)):
            raise ValueError("give both price_floor and price_cap, with the floor below the cap")
        return self


class CallsSection(Section):
    unit: UnitId
    """The Modbus unit that shows the calls."""
    registers: dict[str, Annotated[int, Field(ge=0, le=65535)]]
    """A holding register for each market, counted from 0. It holds the called share as a signed
    16-bit number from −10,000 to 10,000, upward positive."""
    answered_by_plant: tuple[str, ...] = ()
    """The markets whose calls the battery's own controller adds to the set-point, as it must for
    FCR. pvbess adds the others."""

    @model_validator(mode="after")
    def _signalled(self) -> Self:
        if unknown := set(self.answered_by_plant) - set(self.registers):
            raise ValueError(f"answered_by_plant names {min(unknown)}; add it to registers")
        return self


class PageSection(Section):
    listen: IPvAnyAddress = IPv4Address("127.0.0.1")
    """The address. Any but loopback requires `PVBESS_TOKEN`."""
    names: Annotated[tuple[Annotated[str, Field(pattern=r"^[\w.\-]+$")], ...], ONE_OR_MANY] = ()
    """Host names by which the page may be requested, besides `localhost` and its address."""


class ApprovalSection(Section):
    markets: Annotated[tuple[str, ...], ONE_OR_MANY] = ()
    """The markets whose bids need approval. The day-ahead auction is `day_ahead`."""
    minutes: Positive = 8.0
    """How long after the gate the bids wait."""
    unanswered: Literal["withhold", "send"] = "withhold"
    """Whether unanswered bids are withheld, which counts as a missed gate, or filed."""


class LimitsSection(Section):
    position_mw: NonNegative | None = None
    """Energy bids are cut so that the net position cannot exceed this in either direction."""
    daily_loss: Positive | None = None
    """After today's revenue has been this far below zero, nothing more is bid today, even for
    tomorrow. Set it above a night's purchases for charging."""


class ScadaSection(Section):
    host: Annotated[str, Field(min_length=1, max_length=253)] = "127.0.0.1"
    """The plant's address."""
    port: Annotated[Count, Field(le=65535)] = 5020
    """Real equipment usually listens on 502."""
    units: UnitsSection = UnitsSection()
    """Modbus unit ids."""
    map: MapSection | None = None
    """A [register map](operate.md#a-register-map) for a plant controller that does not speak
    SunSpec."""
    orders: OrdersSection = OrdersSection()
    """How bids are written [for an exchange](bid.md#for-an-exchange)."""
    calls: CallsSection | None = None
    """Where the plant shows [reserve calls](operate.md#calls)."""
    meter_positive: Literal["export", "import"] = "export"
    """The direction in which the meter's power is positive. `TotWhExp` is export either way."""
    clock: Literal["auto", "wall"] = "auto"
    """`auto` follows the mock's clock on the mock, and otherwise the wall clock."""
    cycle_seconds: Annotated[Count, Field(le=3600)] | None = None
    """The time between readings. The default is 5, or up to 300 on a fast mock."""
    revert_seconds: Annotated[Count, Field(le=28800)] | None = None
    """How long the plant follows a set-point that is not renewed. The default is six cycles."""
    timeout_seconds: Annotated[Positive, Field(le=600)] = 2.0
    """How long to wait for each reply."""
    bid_grace_minutes: Annotated[NonNegative, Field(le=720)] = 10.0
    """How long after a gate a late start may still bid, though never after the results or the start
    of delivery."""
    metrics_port: Annotated[int, Field(ge=0, le=65535)] | None = 9502
    """The port of the operator's page, `/health` and `/metrics`. 0 takes a free port, and `null`
    serves nothing."""
    page: PageSection = PageSection()
    """[Access](page.md#access) to the operator's page."""
    approval: ApprovalSection = ApprovalSection()
    """Makes bids wait for [the operator's approval](page.md#bids)."""
    limits: LimitsSection = LimitsSection()
    """Trading limits."""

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
