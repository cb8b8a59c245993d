"""A plant's PV inverters as one. Some may sleep, and are only scanned when they first wake."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from controller.plant.site import Site
from simulator.live.modbus.device import Device
from simulator.live.modbus.readings import BadData, LimitRecord, Misfit, PlantError
from simulator.live.modbus.roster import Roster, check_rating
from simulator.live.modbus.sharing import shared
from simulator.live.modbus.units import Inverter, Storage

# A sleeping inverter is asked again after this long, since silence costs a timeout.
_SLEEP_S = 60
# Shares of capacity: what the meter may show of PV that sleeps, and an inverter's room to rise.
_UNEXPLAINED, _ROOM = 0.02, 0.05


class _Sleep(NamedTuple):
    asked: float
    sign: PlantError


class Inverters:
    """One that has the id of a storage is a hybrid. A power beyond `most_mw` is impossible.

    `records` are by unit id. `export_mw` is what the grid takes at the moment.
    """

    def __init__(
        self,
        device_of: Callable[[int], Device],
        ids: tuple[int, ...],
        site: Site,
        storages: Mapping[int, Storage],
        roster: Roster,
        records: dict[str, LimitRecord],
        most_mw: float,
    ) -> None:
        self._device_of, self._ids, self._site = device_of, ids, site
        self._storages, self._roster, self._most_mw = storages, roster, most_mw
        self._records, self.export_mw = records, site.export_limit_mw
        self._instant, self._dark = -math.inf, False
        self.seen: dict[int, Inverter] = {}
        self._asleep: dict[int, _Sleep] = {}
        for unit in ids:
            self._try(unit)

    @property
    def awake(self) -> list[Inverter]:
        return [inverter for unit, inverter in self.seen.items() if unit not in self._asleep]

    @property
    def counted(self) -> list[Inverter]:
        """All in the config's order, or none while one sleeps."""
        return [] if self._asleep else [self.seen[unit] for unit in self._ids]

    @property
    def silence(self) -> PlantError | None:
        """What a sleeping inverter last answered, if there is one."""
        return next((sleep.sign for sleep in self._asleep.values()), None)

    @property
    def rated_mw(self) -> float:
        rated_mw = sum(inverter.rated_mw for inverter in self.seen.values())
        all_seen = len(self.seen) == len(self._ids)
        return rated_mw if all_seen else max(rated_mw, self._site.capacity_mw)

    @property
    def safe_mw(self) -> float:
        return min(self.export_mw, self.rated_mw)

    @property
    def their_limit_mw(self) -> float | None:
        """The most that they can give, if someone else has limited any."""
        records = [self._records.get(str(unit)) for unit in self._ids]
        cuts_mw = [r.rated_mw - r.theirs_mw for r in records if r and r.theirs_mw is not None]
        return max(self.rated_mw - sum(cuts_mw), 0.0) if cuts_mw else None

    @property
    def available_mw(self) -> float | None:
        suns_mw = [inverter.available_mw for inverter in self.awake]
        return None if None in suns_mw else sum(mw or 0.0 for mw in suns_mw)

    def read_mw(self, instant: float, dark: bool, metered_mw: float | None) -> float:
        """In the `dark`, one that gives no reading makes 0 W, unless the PV metered objects."""
        self._instant, self._dark = instant, dark
        for unit in self.seen.keys() - self._asleep.keys():
            self._try(unit)
        plausible = self._sleep_is_plausible(metered_mw)
        for unit, sleep in sorted(self._asleep.items(), key=lambda item: item[1].asked):
            too_soon = sleep.asked == instant or (plausible and instant - sleep.asked < _SLEEP_S)
            if too_soon or not self._try(unit):
                break
        for inverter in self.awake:
            inverter.limit.look(instant)
        if self._asleep and not self._sleep_is_plausible(metered_mw):
            raise BadData(str(self.silence))
        return sum(inverter.pv_mw for inverter in self.awake)

    def may_sleep(self, inverter: Inverter) -> bool:
        idle = inverter.pv_mw <= _UNEXPLAINED * inverter.rated_mw
        return self._dark and idle and not inverter.storage

    def fell_asleep(self, inverter: Inverter, sign: PlantError) -> None:
        unit = next(unit for unit, each in self.seen.items() if each is inverter)
        self._asleep[unit] = _Sleep(self._instant, sign)

    def safe_part_mw(self, inverter: Inverter) -> float:
        return self.safe_mw * inverter.rated_mw / self.rated_mw

    def parts_mw(self, limit_mw: float) -> list[float]:
        """Of those awake, by their sun, so that a shaded one leaves its share to the others."""
        inverters = self.awake
        suns_mw = [
            max(i.pv_mw, 0.0) + _ROOM * i.rated_mw if i.available_mw is None else i.available_mw
            for i in inverters
        ]
        caps = [i.rated_mw + (i.storage.rated_mw if i.storage else 0.0) for i in inverters]
        theirs_mw = [inverter.limit.record.theirs_mw for inverter in inverters]
        caps = [
            cap if mw is None or i.storage else mw
            for cap, mw, i in zip(caps, theirs_mw, inverters, strict=True)
        ]
        weights = [mw + 1e-6 * i.rated_mw for mw, i in zip(suns_mw, inverters, strict=True)]
        return shared(min(max(limit_mw, 0.0), sum(caps)), weights, caps)

    def _sleep_is_plausible(self, metered_mw: float | None) -> bool:
        awake_mw, most_mw = sum(i.pv_mw for i in self.awake), _UNEXPLAINED * self._site.capacity_mw
        return self._dark and (metered_mw is None or metered_mw - awake_mw <= most_mw)

    def _try(self, unit: int) -> bool:
        """Read an inverter, scanning it first if need be. It is asleep if that fails."""
        storage = self._storages.get(unit)
        try:
            if not (inverter := self.seen.get(unit)):
                device = storage.device if storage else self._device_of(unit)
                record = self._records.setdefault(str(unit), LimitRecord())
                self._adopt(unit, inverter := Inverter(device, storage, record))
            inverter.measure(self._most_mw)
        except PlantError as error:
            if storage or isinstance(error, Misfit):
                raise
            self._asleep[unit] = _Sleep(self._instant, error)
            return False
        self._asleep.pop(unit, None)
        return True

    def _adopt(self, unit: int, inverter: Inverter) -> None:
        capacity_mw, found = self._site.capacity_mw, self.seen | {unit: inverter}
        if len(found) == len(self._ids):
            # A hybrid inverter may be rated for its battery as well.
            most = 2 + sum(i.storage.rated_mw for i in found.values() if i.storage) / capacity_mw
            rated_mw = sum(i.rated_mw for i in found.values())
            check_rating(self._ids, "plant.capacity_mw", capacity_mw, rated_mw, 0.5, most)
        self._roster.recognise(self._ids.index(unit), inverter.device)
        self.seen = found
        for each in found.values():
            usual_mw = min(self._site.export_limit_mw, self.rated_mw)
            each.limit.usual_mw = usual_mw * each.rated_mw / self.rated_mw
