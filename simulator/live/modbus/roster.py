"""Whether the devices found are those that the config and the state speak of."""

from collections.abc import Sequence

from simulator.live.modbus.device import Device
from simulator.live.modbus.readings import Misfit

# In place of the name of an inverter that has been asleep whenever it was looked for.
_UNSEEN = "?"


class Roster:
    """Each device's maker, model and serial, as far as they are known. It outlasts every scan."""

    def __init__(self, identity: str | None) -> None:
        self._names = identity.split("; ") if identity else []
        self.is_mock: bool | None = None

    @property
    def identity(self) -> str:
        return "; ".join(self._names)

    def expect(self, count: int) -> None:
        self._names = self._names or [_UNSEEN] * count
        if len(self._names) != count:
            raise Misfit(f"the state was begun with other devices: {self.identity}")

    def recognise(self, place: int, device: Device) -> None:
        name = device.identity
        if self._names[place] not in (_UNSEEN, name):
            raise Misfit(f"unit {device.unit} was {self._names[place]}, and is now {name}")
        self._names[place] = name


def check_rating(
    units: Sequence[int], key: str, expected: float, rated: float, least: float, most: float
) -> None:
    if not least <= rated / expected <= most:
        named = " with ".join(f"unit {unit}" for unit in units)
        raise Misfit(f"{named} is rated {rated:g}, but {key} is {expected:g}")
