"""A device as points under SunSpec's names, whether a scan or a register map lays them out."""

import math
from collections.abc import Iterable, Iterator, Mapping

from simulator.live.modbus.link import Link
from simulator.live.modbus.points import Point
from simulator.live.modbus.readings import BadData

# A float has no step of its own, and is taken to be good to this part of its scale.
_FLOAT_STEP = 1e-3


class Device:
    """Values are in SunSpec's units. A map gives the `points`; `SunSpecDevice` scans for them."""

    is_mapped = True

    def __init__(self, link: Link, unit: int, points: Mapping[str, Point], identity: str) -> None:
        self.unit, self.points, self.identity, self._link = unit, dict(points), identity, link
        self._held: dict[tuple[int, bool, int], int] = {}
        self.refresh(self.points.values())

    @property
    def takes_several(self) -> bool | None:
        return self._link.takes_several.get(self.unit)

    def find(self, *names: str) -> Point | None:
        """The first of some points, named like `701.W`, that the device has."""
        return next((self.points[name] for name in names if name in self.points), None)

    def needed(self, *names: str) -> Point:
        if point := self.find(*names):
            return point
        raise BadData(self._lacks(" or ".join(names[:3])))

    def unit_of(self, point: Point) -> int:
        return self.unit if point.unit is None else point.unit

    def refresh(self, points: Iterable[Point | None]) -> None:
        """Read points, each with its scale factor."""
        wanted = {p for point in points if point for p in (point, point.scale) if p and p.size}
        for together in self._requests(wanted):
            self.fetch(together)

    def fetch(self, points: list[Point]) -> None:
        """Read some points of one unit as one range, with whatever lies between them."""
        unit, is_input = self.unit_of(points[0]), points[0].is_input
        first = min(point.address for point in points)
        count = max(point.address + point.size for point in points) - first
        try:
            registers = self._link.read(unit, first, count, is_input)
        except BadData as error:
            names = ", ".join(point.name for point in points)
            raise BadData(f"{error}, for {names}" if self.is_mapped else str(error)) from None
        self._held |= {(unit, is_input, at): held for at, held in enumerate(registers, first)}

    def registers(self, point: Point) -> list[int]:
        """As last read."""
        unit = self.unit_of(point)
        return [self._held[unit, point.is_input, point.address + n] for n in range(point.size)]

    def value(self, point: Point | None) -> float | None:
        """As last read; None if it or its scale factor is not implemented."""
        if point is None or (raw := point.decode(self.registers(point))) is None:
            return None
        value = raw * self._factor(point)
        return value + 0.0 if math.isfinite(value) else None

    def step(self, point: Point) -> float:
        return abs(self._factor(point)) * (_FLOAT_STEP if point.is_float else 1)

    def nearest(self, point: Point, value: float) -> float:
        """The nearest value toward zero that the point can hold."""
        return self._raw(point, value) * self._factor(point)

    def write(self, point: Point, value: float) -> float:
        """Send the `nearest` value, and return it."""
        self._link.write(self.unit_of(point), point.address, point.encode(self._raw(point, value)))
        return self.nearest(point, value)

    def _raw(self, point: Point, value: float) -> float:
        if not math.isfinite(raw := value / self._factor(point)):
            raise BadData(f"unit {self.unit} has no scale factor for {point.name}")
        return point.fitted(raw if point.is_float else math.trunc(raw + math.copysign(1e-6, raw)))

    def _factor(self, point: Point) -> float:
        if point.scale is None:
            return point.factor
        scale = point.scale.decode(self.registers(point.scale))
        return 10.0**scale if scale is not None and abs(scale) <= 10 else math.nan

    def _requests(self, points: set[Point]) -> Iterator[list[Point]]:
        """Only neighbours are read together: a device may refuse the registers between others."""
        run: list[Point] = []
        for point in sorted(points, key=lambda p: (self.unit_of(p), p.is_input, p.address)):
            follows = run and (run[-1].unit, run[-1].is_input, run[-1].address + run[-1].size)
            if run and follows != (point.unit, point.is_input, point.address):
                yield run
                run = []
            run.append(point)
        if run:
            yield run

    def _lacks(self, names: str) -> str:
        return f"scada.map has no point for {names}"
