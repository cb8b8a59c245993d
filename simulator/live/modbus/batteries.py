"""A plant's batteries as one."""

import math

from controller.plant.battery import Battery
from simulator.live.modbus.roster import check_rating
from simulator.live.modbus.sharing import shared
from simulator.live.modbus.units import Storage


class Batteries:
    """Raises a `Misfit` unless the `units`, by their ids, add up to the config's `battery`."""

    def __init__(self, battery: Battery, units: dict[int, Storage]) -> None:
        self._battery, self.all = battery, list(units.values())
        self._energies_mwh = self._divided_mwh(list(units)) if units else []

    @property
    def stored_mwh(self) -> float:
        return sum(s.soc * mwh for s, mwh in zip(self.all, self._energies_mwh, strict=True))

    @property
    def step_mwh(self) -> float:
        energies = zip(self.all, self._energies_mwh, strict=True)
        return sum(mwh / 100 * min(storage.step("soc"), 1) for storage, mwh in energies)

    def read_mw(self, most_mw: float) -> float:
        """Read them all afresh. Returns their power."""
        for storage in self.all:
            storage.refresh()
        return sum(storage.power_mw(most_mw) for storage in self.all)

    def able_mw(self, role: str) -> float:
        return min(sum(storage.able_mw(role) for storage in self.all), self._battery.power_mw)

    def parts_mw(self, power_mw: float) -> list[float]:
        """By what each has left to give or to take, so that all reach the band's end together."""
        battery, storages = self._battery, self.all
        if len(storages) < 2 or not power_mw:
            return [power_mw] * len(storages)
        left = [
            s.soc - battery.soc_min if power_mw > 0 else battery.soc_max - s.soc for s in storages
        ]
        weights = [share * mwh for share, mwh in zip(left, self._energies_mwh, strict=True)]
        caps = [s.able_mw("discharge_w" if power_mw > 0 else "charge_w") for s in storages]
        return [math.copysign(mw, power_mw) for mw in shared(abs(power_mw), weights, caps)]

    def _divided_mwh(self, ids: list[int]) -> list[float]:
        """The config's energy, divided by the batteries' ratings of energy, or else of power."""
        battery, sizes = self._battery, [storage.rated_mw for storage in self.all]
        check_rating(ids, "battery.power_mw", battery.power_mw, sum(sizes), 0.8, 100)
        if all(storage.rated_mwh for storage in self.all):
            sizes = [storage.rated_mwh for storage in self.all]
            check_rating(ids, "battery.energy_mwh", battery.energy_mwh, sum(sizes), 0.8, 1.25)
        return [battery.energy_mwh * size / sum(sizes) for size in sizes]
