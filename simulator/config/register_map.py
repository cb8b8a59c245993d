"""`scada.map`: where a plant controller keeps what SunSpec's models would hold."""

import math
import re
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, field_validator, model_validator

from market.reading.units import parse_unit
from simulator.config.section import UNQUOTED, Section


class Role(NamedTuple):
    """What a point is to the plant: of which device, of what quantity, and as which SunSpec point.

    A flag is on while its register holds the point's `value`.
    """

    device: str
    quantity: Literal["power", "energy", "charge", "time", "flag", "count"]
    sunspec: str
    written: bool = False


ROLES = {
    "pv_power": Role("pv", "power", "701.W"),
    "pv_available": Role("pv", "power", "122.WAval"),
    "pv_energy": Role("pv", "energy", "701.TotWhInj"),
    "pv_limit": Role("pv", "power", "704.WMaxLimPct", True),
    "pv_fallback": Role("pv", "power", "704.WMaxLimPctRvrt", True),
    "pv_enable": Role("pv", "flag", "704.WMaxLimPctEna", True),
    "battery_power": Role("battery", "power", "701.W"),
    "soc": Role("battery", "charge", "713.SoC"),
    "discharged": Role("battery", "energy", "701.TotWhInj"),
    "charged": Role("battery", "energy", "701.TotWhAbs"),
    "charge_limit": Role("battery", "power", "702.WChaRteMax"),
    "discharge_limit": Role("battery", "power", "702.WDisChaRteMax"),
    "battery_ready": Role("battery", "flag", "701.ConnSt"),
    "set_point": Role("battery", "power", "704.WSet", True),
    "battery_enable": Role("battery", "flag", "704.WSetEna", True),
    "meter_power": Role("meter", "power", "203.W"),
    "exported": Role("meter", "energy", "203.TotWhExp"),
    "imported": Role("meter", "energy", "203.TotWhImp"),
    # SunSpec has no such points.
    "export_limit": Role("grid", "power", "export_limit_mw"),
    "import_limit": Role("grid", "power", "import_limit_mw"),
    "heartbeat": Role("heartbeat", "count", "715.DERHb"),
    "watchdog": Role("watchdog", "count", "count", True),
    "watchdog_timeout": Role("watchdog", "time", "timeout", True),
}
_NEEDED = {
    "pv": ("pv_power", "pv_limit"),
    "battery": ("battery_power", "soc", "set_point"),
    "meter": ("meter_power",),
}
_PAIRS = (("discharged", "charged"), ("exported", "imported"))
_EXAMPLES = {"power": "0.1 kW or 0.01 %", "energy": "10 Wh", "charge": "0.1 %", "time": "1 s"}
_OTHER_UNITS = {"%": ("share", 1.0), "ms": ("time", 1e-3), "s": ("time", 1.0)}
_Unit = Annotated[int, UNQUOTED, Field(ge=0, le=255)]
_Words = Literal["high_first", "low_first"]


class PointSection(Section):
    address: Annotated[int, UNQUOTED, Field(ge=0, le=65535)]
    """The first register, counted from 0."""
    type: Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"] = (
        "uint16"
    )
    """The data type."""
    scale: str | None = None
    """The value of one step, such as `0.1 kW`, `10 Wh`, `1 s`, or `0.01 %` of the rating or grid
    limit."""
    sign: Annotated[Literal[1, -1], UNQUOTED] = 1
    """Use −1 where charging or import is positive."""
    unit: _Unit | None = None
    """Overrides the map's unit."""
    words: _Words | None = None
    """Overrides the map's word order."""
    input: bool = False
    """Whether it is an input register, read with function 4."""
    value: Annotated[int, UNQUOTED, Field(ge=0, le=32767)] | None = None
    """What an enable or `battery_ready` holds when it is on. The default is 1."""

    @property
    def size(self) -> int:
        return int(self.type[-2:]) // 16

    @field_validator("scale", mode="before")
    @classmethod
    def _with_its_unit(cls, scale: object) -> object:
        if scale is not None and not (isinstance(scale, str) and step_of(scale)):
            raise ValueError("should be a step with its unit, such as 0.1 kW, 10 Wh or 0.01 %")
        return scale


class MapSection(Section):
    """A device that has no point here is looked for as SunSpec's."""

    unit: _Unit = 1
    """The Modbus unit id."""
    words: _Words = "high_first"
    """The word order."""
    points: Annotated[dict[str, PointSection], Field(min_length=1)]
    """One point of the map."""

    def covers(self, device: str) -> bool:
        return any(ROLES[name].device == device for name in self.points)

    def unit_of(self, point: PointSection) -> int:
        return self.unit if point.unit is None else point.unit

    @model_validator(mode="after")
    def _whole(self) -> Self:
        points = self.points
        for name, point in points.items():
            if name not in ROLES:
                raise ValueError(f"has no point {name!r:.40}; choose from {', '.join(ROLES)}")
            _check_point(name, point)
        groups = [names for device, names in _NEEDED.items() if self.covers(device)]
        groups += [pair for pair in _PAIRS if points.keys() & set(pair)]
        if absent := [name for names in groups for name in names if name not in points]:
            raise ValueError(f"points.{absent[0]} is missing beside the others of its device")
        if self.covers("watchdog") != (self.covers("pv") or self.covers("battery")):
            raise ValueError(
                "pv_limit and set_point go with a watchdog or a watchdog_timeout, so that the "
                "plant stops following a controller that has died; give both or neither"
            )
        taken: dict[tuple[int, bool, int], str] = {}
        for name, point in points.items():
            for address in range(point.address, point.address + point.size):
                other = taken.setdefault((self.unit_of(point), point.input, address), name)
                if other != name:
                    raise ValueError(
                        f"points.{name} and points.{other} share register {address}; "
                        "check their addresses and types"
                    )
        return self


def step_of(scale: str) -> tuple[str, float] | None:
    """Its kind, and its size in W, Wh, seconds or, as a `share`, in percent."""
    if not (found := re.fullmatch(r"([\d.]+(?:[eE]-?\d+)?)? ?(\D+)", scale.strip()[:40])):
        return None
    unit = parse_unit(found[2])
    kind, size = _OTHER_UNITS.get(found[2], (None, 0.0))
    if unit and unit.kind != "price":
        kind, size = unit.kind, 10.0 ** (unit.exponent + 6)
    try:
        size *= float(found[1] or 1)
    except ValueError:
        return None
    return (kind, size) if kind and 0 < size < math.inf else None


def _check_point(name: str, point: PointSection) -> None:
    role, step = ROLES[name], step_of(point.scale or "")
    kinds = {"power": ("power", "share"), "charge": ("share",)}.get(role.quantity, (role.quantity,))
    if role.quantity in _EXAMPLES and not (step and step[0] in kinds):
        raise ValueError(f"points.{name} needs a scale such as {_EXAMPLES[role.quantity]}")
    if role.quantity not in _EXAMPLES and step:
        raise ValueError(f"points.{name} takes no scale")
    if point.sign < 0 and role.quantity != "power":
        raise ValueError(f"points.{name} is no power, and takes no sign")
    if point.value is not None and role.quantity != "flag":
        raise ValueError(f"points.{name} is no flag, and takes no value")
    if point.input and role.written:
        raise ValueError(f"points.{name} is written, so it cannot be an input register")
    signed = point.sign < 0 or name in ("battery_power", "set_point", "meter_power")
    if signed and point.type.startswith("uint"):
        raise ValueError(f"points.{name} can be negative; give a type such as int32")
    if point.address + point.size > 65536:
        raise ValueError(f"points.{name} ends past register 65535")
