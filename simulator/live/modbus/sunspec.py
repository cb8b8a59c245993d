"""A SunSpec device, found by scanning its chain of models."""

from collections.abc import Iterator, Sequence

from simulator.live.modbus.device import Device
from simulator.live.modbus.link import Link
from simulator.live.modbus.points import BASES, END_OF_MODELS, MARKER, Point, layout, text_of
from simulator.live.modbus.readings import BadData, LinkDown

INVERTERS, METERS = (101, 102, 103, 111, 112, 113), (201, 202, 203, 204, 211, 212, 213, 214)
_UNDERSTOOD = {1, 120, 121, 122, 123, 124, 160, 701, 702, 704, 713, 715, 802, *INVERTERS, *METERS}
_MOST_MODELS = 200


class SunSpecDevice(Device):
    is_mapped = False

    def __init__(self, link: Link, unit: int, bases: Sequence[int] = BASES) -> None:
        self._models: dict[int, set[Point]] = {}
        self._model_ids: list[int] = []
        super().__init__(link, unit, {}, "")
        self.base = self._base(bases)
        self._scan(self.base + len(MARKER))
        self.identity = " ".join(self.text(f"1.{point}") for point in ("Mn", "Md", "SN"))

    def find(self, *names: str) -> Point | None:
        """Only one that it implements."""
        points = map(self.points.get, names)
        return next((point for point in points if self.value(point) is not None), None)

    def text(self, name: str) -> str:
        return text_of(self.registers(self.points[name])) if name in self.points else ""

    def _requests(self, points: set[Point]) -> Iterator[list[Point]]:
        """One a model."""
        return (list(inside) for model in self._models.values() if (inside := model & points))

    def _lacks(self, names: str) -> str:
        found = ", ".join(map(str, self._model_ids)) or "none"
        return f"unit {self.unit} does not implement point {names} (its models: {found})"

    def _base(self, bases: Sequence[int]) -> int:
        silence = None
        for base in bases:
            try:
                if self._link.read(self.unit, base, len(MARKER)) == MARKER:
                    return base
            except BadData:
                continue
            except LinkDown as error:  # Some devices do not answer for registers that they lack.
                silence = error
        raise silence or BadData(
            f"unit {self.unit} has no SunSpec marker at register 40000, 0 or 50000"
        )

    def _scan(self, address: int) -> None:
        while (model_id := self._link.read(self.unit, address, 1)[0]) not in (END_OF_MODELS, 0):
            stop = address + 2 + self._link.read(self.unit, address + 1, 1)[0]
            self._model_ids.append(model_id)
            if stop > 0xFFFF or len(self._model_ids) > _MOST_MODELS:
                raise BadData(f"unit {self.unit} has a chain of models with no end")
            if model_id in _UNDERSTOOD and model_id not in self._models:
                # An older revision of a model is shorter.
                points = {
                    f"{model_id}.{name}": point
                    for name, point in layout(model_id, address, stop - address - 2).items()
                    if max(p.address + p.size for p in (point, point.scale) if p) <= stop
                }
                self.points |= points
                self._models[model_id] = set(points.values())
                self.fetch(list(points.values()))
            address = stop
