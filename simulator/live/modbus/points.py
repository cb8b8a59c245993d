"""Points in Modbus registers, and SunSpec's models of them as pysunspec2 defines them."""

import struct
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from sunspec2 import device, mb

BASES = (40000, 0, 50000)
MARKER = [0x5375, 0x6E53]
END_OF_MODELS = 0xFFFF
# Model 122's clock counts from 2000-01-01 UTC.
EPOCH = 946_684_800
MOCK_MAKER = "pvbess mock"
# The mock's orders and calls stand this far past the base of its clock's unit.
MOCK_ORDERS, MOCK_CALLS = 190, 200
# The model that repeats a block for each DC input.
DC_INPUTS = 160


class Point(NamedTuple):
    """`scale` is the point that holds its power of ten, if it has one.

    The rest is for a map. Its number times `factor` is in SunSpec's unit, and with no register it
    is that factor. A flag is 1 while it holds the number `on`. `unit` is not always its device's.
    """

    name: str
    address: int
    size: int
    kind: str
    scale: "Point | None" = None
    factor: float = 1.0
    on: int | None = None
    unit: int | None = None
    low_first: bool = False
    is_input: bool = False

    @property
    def is_float(self) -> bool:
        return self.kind.startswith("float")

    def decode(self, registers: Sequence[int]) -> float | None:
        """The unscaled number, or None for "not implemented". A counter at zero reads as zero."""
        if not self.size:
            return 1
        info = mb.point_type_info[self.kind]
        value = info.data_to(_to_bytes(registers[:: -1 if self.low_first else 1]))
        if self.on is not None:
            return int(value == self.on)
        return value if self.kind.startswith("acc") or info.is_impl(value) else None

    def encode(self, value: float | str | None) -> list[int]:
        if value is None:
            data = mb.create_unimpl_value(self.kind, 2 * self.size)
        else:
            value = value if self.on is None else self.on if value else int(not self.on)
            data = mb.point_type_info[self.kind].to_data(value, 2 * self.size)
        return list(struct.unpack(f">{self.size}H", data))[:: -1 if self.low_first else 1]

    def fitted(self, raw: float) -> float:
        """The nearest number that it holds: counters wrap, and all else saturates."""
        span = 1 << 16 * self.size
        if self.is_float:
            return self.decode(self.encode(raw)) or 0.0
        if self.kind.startswith("acc"):
            return round(raw) % span
        if self.kind.startswith(("int", "sunssf")):
            return min(max(round(raw), 1 - span // 2), span // 2 - 1)
        return min(max(round(raw), 0), span - 2)


def text_of(registers: Sequence[int]) -> str:
    text = _to_bytes(registers).partition(b"\0")[0].decode(errors="replace")
    return "".join(filter(str.isprintable, text)).strip()


def layout(model_id: int, address: int, length: int = 0) -> dict[str, Point]:
    """A model's points by name, when its ID stands at `address`.

    Nested groups are left out, but for as many DC inputs as `length` holds: `DCW:1`, `DCW:2`, ...
    """
    defined = _model(model_id).points
    points = {
        name: Point(name, address + p.offset, p.len, p.pdef["type"]) for name, p in defined.items()
    }
    points = {name: p._replace(scale=points.get(defined[name].sf)) for name, p in points.items()}
    if model_id == DC_INPUTS:
        block = _model(model_id).gdef["groups"][0]["points"]
        size, at = sum(p["size"] for p in block), sum(p.size for p in points.values())
        for number in range(1, (length + 2 - at) // size + 1):
            for p in block:
                name, scale = f"{p['name']}:{number}", points.get(p.get("sf"))
                points[name] = Point(name, address + at, p["size"], p["type"], scale)
                at += p["size"]
    return points


def blank(model_id: int, length: int = 0) -> list[int]:
    """A model's registers with its ID and length set, and nothing implemented."""
    if model_id == DC_INPUTS:
        points = list(layout(model_id, 0, length).values())[2:]
        unset = ([0] if point.kind == "count" else point.encode(None) for point in points)
        return [model_id, length, *(register for held in unset for register in held)]
    data = _model(model_id).get_mb()
    return list(struct.unpack(f">{len(data) // 2}H", data))


@cache
def _model(model_id: int) -> device.Model:
    return device.Model(model_id)


def _to_bytes(registers: Sequence[int]) -> bytes:
    return struct.pack(f">{len(registers)}H", *registers)
