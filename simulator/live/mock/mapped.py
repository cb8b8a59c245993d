"""The mock behind a register map, which takes the place of those devices' SunSpec units."""

from pymodbus.constants import ExcCodes
from pymodbus.pdu import ExceptionResponse, ModbusPDU, register_message

from simulator.config.register_map import ROLES
from simulator.live.mock import habits
from simulator.live.mock.plant import MockPlant
from simulator.live.mock.units import MockUnit
from simulator.live.modbus.points import Point
from simulator.live.modbus.register_map import mapped_points

_READ, _READ_INPUT, _WRITE_ONE, _WRITE = 3, 4, 6, 16


class MappedRegisters:
    """Each point stands for one of a SunSpec unit. `sunspec` has the units that are still served.

    Only the watchdog restarts the timers of what is mapped: a count that changes, or a timeout.
    """

    def __init__(self, plant: MockPlant) -> None:
        settings, self._plant = plant.script.settings, plant
        ids = {**dict(settings.units), "grid": settings.units.spare}
        ids["heartbeat"] = settings.units.batteries[0]
        keys, self._at = settings.map, dict[tuple[int | None, bool, int], Point]()
        self._units: dict[str, MockUnit] = {}
        for device in {ROLES[name].device for name in keys.points} if keys else ():
            assert keys is not None
            points = mapped_points(keys, plant.script.site, device).values()
            self._at |= {
                (p.unit, p.is_input, p.address + n): p for p in points for n in range(p.size)
            }
            self._units |= {device: plant.units[ids[device]]} if device in ids else {}
        wanted = [ids[device] for device in ("pv", "battery", "meter") if not settings.maps(device)]
        served = {
            n for its in [*wanted, ids["grid"]] for n in (its if isinstance(its, list) else [its])
        }
        self.sunspec = {unit_id: unit for unit_id, unit in plant.units.items() if unit_id in served}
        # By point, its registers as written, and what the unit made of them.
        self._written: dict[Point, tuple[list[int], float | None]] = {}
        self._halves: dict[Point, list[int]] = {}

    def takes(self, pdu: ModbusPDU) -> bool:
        """What starts at one of its registers, and all for a unit that is only the map's."""
        if pdu.dev_id not in self.sunspec:
            return any(unit == pdu.dev_id for unit, _, _ in self._at)
        return (pdu.dev_id, pdu.function_code == _READ_INPUT, pdu.address) in self._at

    def answer(self, pdu: ModbusPDU) -> ModbusPDU:
        try:
            reply = self._reply(pdu)
        except KeyError:
            reply = ExceptionResponse(pdu.function_code, ExcCodes.ILLEGAL_ADDRESS)
        except ValueError:
            reply = ExceptionResponse(pdu.function_code, ExcCodes.ILLEGAL_VALUE)
        reply.dev_id, reply.transaction_id = pdu.dev_id, pdu.transaction_id
        return reply

    def _reply(self, pdu: ModbusPDU) -> ModbusPDU:
        code, first = pdu.function_code, pdu.address
        if code in (_READ, _READ_INPUT):
            points = (
                self._at[pdu.dev_id, code == _READ_INPUT, first + n] for n in range(pdu.count)
            )
            held = [self._registers(p)[at - p.address] for at, p in enumerate(points, first)]
            if code == _READ:
                return register_message.ReadHoldingRegistersResponse(registers=held)
            return register_message.ReadInputRegistersResponse(registers=held)
        if code != _WRITE_ONE and (
            code != _WRITE or habits.FUNCTION_6 in self._plant.script.habits
        ):
            return ExceptionResponse(code, ExcCodes.ILLEGAL_FUNCTION)
        for at, register in enumerate(pdu.registers, first):
            if not ROLES[(point := self._at[pdu.dev_id, False, at]).name].written:
                raise KeyError(at)
            words = self._halves.setdefault(point, self._registers(point))
            words[at - point.address] = register
            if at == point.address + point.size - 1:  # A point changes with its last register.
                self._write(point, self._halves.pop(point))
        if code == _WRITE:
            return register_message.WriteMultipleRegistersResponse(address=first, count=pdu.count)
        return register_message.WriteSingleRegisterResponse(address=first, registers=pdu.registers)

    def _value(self, point: Point) -> float | None:
        role = ROLES[point.name]
        return self._units[role.device].value(role.sunspec) if role.device in self._units else 0.0

    def _registers(self, point: Point) -> list[int]:
        value = self._value(point)
        if point in self._written and self._written[point][1] == value:
            return list(self._written[point][0])
        return point.encode(None if value is None else point.fitted(value / point.factor))

    def _write(self, point: Point, registers: list[int]) -> None:
        plant, role, changed = self._plant, ROLES[point.name], registers != self._registers(point)
        if (raw := point.decode(registers)) is None:
            raise ValueError(point.name)
        controlled = [self._units.get(device) for device in ("pv", "battery")]
        value = raw * point.factor
        ours = [f for f in plant.functions if f.unit in controlled]
        if role.device in self._units:
            if not (unit := self._units[role.device]).allows(role.sunspec, value):
                raise ValueError(point.name)
            unit[role.sunspec] = value
            has_enable = any(p.name == f"{role.device}_enable" for p in self._at.values())
            for function in (f for f in ours if f.unit is unit and not has_enable):
                unit[function.enable] = 1
            plant.write(unit, {})
        elif changed or role.quantity == "time":
            for function in ours:
                timeout_s = value if role.quantity == "time" else function.unit[function.timer]
                plant.write(function.unit, {function.timer: timeout_s})
        self._written[point] = registers, self._value(point)
