"""A plant over a link that may fail: scanned again after every break, with its own or our clock."""

import time
from collections.abc import Sequence

from controller.plant.site import Site
from market.stages import Reserve
from simulator.config.scada import ScadaSection
from simulator.live.modbus.clock import Clock, steady_seconds
from simulator.live.modbus.equipment import Equipment
from simulator.live.modbus.link import Link
from simulator.live.modbus.readings import LimitRecord, LinkDown
from simulator.live.modbus.roster import Roster

_FIRST_TRIES = 3


class Connection:
    """To the plant of that `identity`, if one is given. `speed` is that of the clock followed.

    `records` say whose limit each inverter has, by its unit id.
    """

    def __init__(
        self,
        settings: ScadaSection,
        site: Site,
        dry_run: bool,
        identity: str | None,
        records: dict[str, LimitRecord],
        reserves: Sequence[Reserve],
    ) -> None:
        self.records, self.clock = records, Clock()
        self._settings, self._site, self._reserves = settings, site, reserves
        self._link = Link(settings.host, settings.port, settings.timeout_seconds, dry_run)
        self._roster = Roster(identity)
        self._equipment: Equipment | None = None
        self.where, self.on_plant_clock, self.speed = self._link.where, False, 1.0

    @property
    def identity(self) -> str:
        return self._roster.identity

    @property
    def answered_by_plant(self) -> tuple[str, ...]:
        """The reserve products whose calls the plant adds to the set-point by itself."""
        return self._settings.calls.answered_by_plant if self._settings.calls else ()

    def open(self) -> Equipment:
        """The first scan, which settles whose clock is followed."""
        for _ in range(_FIRST_TRIES - 1):
            try:
                self.equipment()
            except LinkDown:
                time.sleep(0.3)
        found = self.equipment()
        self.on_plant_clock = found.is_mock and self._settings.clock == "auto"
        self.speed = found.speed if self.on_plant_clock else 1.0
        return found

    def equipment(self) -> Equipment:
        if self._equipment is None:
            self._equipment = Equipment(
                self._link, self._settings, self._site, self._roster, self.records, self._reserves
            )
        return self._equipment

    def now(self) -> float:
        times = self.equipment().clock() if self.on_plant_clock else (time.time(), steady_seconds())
        return self.clock.now(*times)

    def beat(self, instant: float) -> None:
        """The mock counts the seconds that have really passed."""
        self.equipment().beat(instant - self.on_plant_clock * (self.clock.offset_s or 0))

    def close(self) -> None:
        """Until it is next used."""
        self._link.close()
        self._equipment = None
