"""Finding a plant's devices: where the register map says, or else by a SunSpec scan."""

from contextlib import suppress

from controller.plant.site import Site
from simulator.config.scada import ScadaSection
from simulator.live.modbus.device import Device
from simulator.live.modbus.link import Link
from simulator.live.modbus.points import BASES, MOCK_MAKER
from simulator.live.modbus.readings import PlantError
from simulator.live.modbus.register_map import checked_lines, mapped_points, mock_orders
from simulator.live.modbus.roster import Roster
from simulator.live.modbus.sunspec import SunSpecDevice


class Finder:
    """For one scan of the plant."""

    def __init__(self, link: Link, settings: ScadaSection, site: Site, roster: Roster) -> None:
        self._link, self._settings, self._site, self._roster = link, settings, site, roster
        self._mapped: dict[str, Device] = {}

    def device(self, kind: str, unit: int) -> Device:
        """The `pv`, `battery` or `meter`, which as a SunSpec device has that unit id."""
        if mapped := self.mapped(kind):
            mapped.identity = f"{MOCK_MAKER} " * self._is_mock() + f"{kind} by scada.map"
            return mapped
        found = SunSpecDevice(self._link, unit)
        self._roster.is_mock = found.text("1.Mn") == MOCK_MAKER
        return found

    def mapped(self, kind: str) -> Device | None:
        if (keys := self._settings.map) is None or not keys.covers(kind):
            return None
        self._mapped[kind] = Device(
            self._link, keys.unit, mapped_points(keys, self._site, kind), ""
        )
        return self._mapped[kind]

    def mock_clock(self) -> SunSpecDevice | None:
        return SunSpecDevice(self._link, self._settings.units.spare) if self._is_mock() else None

    def grid(self, clock: SunSpecDevice | None) -> Device | None:
        """Where orders show: as the map says, or else on the mock's `clock`."""
        mocked = clock and Device(self._link, clock.unit, mock_orders(clock.base), "")
        return self.mapped("grid") or mocked

    def checked_map(self) -> list[str]:
        """What each point of the map read. Raises a `Misfit` for one that cannot be right."""
        return [
            line for found in self._mapped.values() for line in checked_lines(found, self._site)
        ]

    def _is_mock(self) -> bool:
        """A map names no maker, so the mock's clock is asked for, once."""
        roster = self._roster
        if roster.is_mock is None:
            roster.is_mock = False
            with suppress(PlantError):
                clock = SunSpecDevice(self._link, self._settings.units.spare, BASES[:1])
                roster.is_mock = clock.text("1.Mn") == MOCK_MAKER
        return roster.is_mock
