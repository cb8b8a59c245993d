"""What SunSpec has no model for: calls on reserve, and a grid operator's orders."""

from collections.abc import Sequence

from controller.plant.site import Site
from market.stages import Reserve
from simulator.config.scada import CallsSection
from simulator.live.control.limits import usual_limits_mw
from simulator.live.modbus.device import Device
from simulator.live.modbus.link import Link
from simulator.live.modbus.points import MOCK_CALLS, Point
from simulator.live.modbus.readings import CALL_STEP, BadData, Misfit
from simulator.live.modbus.sunspec import SunSpecDevice


def read_orders(grid: Device, site: Site) -> dict[str, float]:
    """In MW, by their columns. No value, or one that the site keeps to anyway, is no order."""
    grid.refresh(grid.points.values())
    orders_mw = {}
    for column, usual_mw in usual_limits_mw(site).items():
        point = grid.find(column)
        if point is None or (limit_w := grid.value(point)) is None:
            continue
        if limit_w < 0:
            raise BadData(
                f"unit {grid.unit_of(point)} gives the negative value {limit_w:g} for {point.name}"
            )
        if limit_w / 1e6 < usual_mw - 1e-6:
            orders_mw[column] = limit_w / 1e6
    return orders_mw


class CallSignal:
    """From the registers that `settings` name, or else from those of the mock's `clock`."""

    def __init__(
        self,
        link: Link,
        reserves: Sequence[Reserve],
        settings: CallsSection | None,
        clock: SunSpecDevice | None,
    ) -> None:
        unit, registers = 0, {}
        if settings:
            unit, registers = settings.unit, settings.registers
        elif clock:
            first = clock.base + MOCK_CALLS
            unit, registers = clock.unit, {s.name: first + n for n, s in enumerate(reserves)}
        if absent := [stage.name for stage in reserves if stage.name not in registers]:
            raise Misfit(
                f"market.reserve.{absent[0]} may be called, but scada.calls has no register for it"
            )
        self._link, self._unit = link, unit
        self._points = {s: Point(s.name, registers[s.name], 1, "int16") for s in reserves}

    def read(self) -> dict[str, float]:
        """A product sees only its own direction, so an upward and a downward one may share one."""
        parts = {}
        for stage, point in self._points.items():
            raw = point.decode(self._link.read(self._unit, point.address, 1))
            if raw is None or abs(raw) > round(1 / CALL_STEP):
                shown = "no value" if raw is None else f"the impossible value {raw:g}"
                raise BadData(f"unit {self._unit} gives {shown} for the call of {stage.name}")
            parts[stage.name] = min(max(raw * CALL_STEP, -1.0 * stage.down), 1.0 * stage.up) + 0.0
        return parts
