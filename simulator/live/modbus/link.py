"""The Modbus connection."""

import logging
from collections.abc import Callable
from typing import Any

from pymodbus.client import ModbusTcpClient
from pymodbus.exceptions import ModbusException

from simulator.live.modbus.readings import BadData, LinkDown

_MOST_READ, _ILLEGAL_FUNCTION = 125, 1


class _Unsupported(BadData):
    """The unit does not know the function."""


class Link:
    """One connection for all units. It is closed after any failure, so no late reply is misread."""

    def __init__(self, host: str, port: int, timeout_s: float, read_only: bool) -> None:
        # Failures are raised here and logged once by the caller.
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
        self.where, self.read_only = f"{host}:{port}", read_only
        self._client = ModbusTcpClient(host, port=port, timeout=timeout_s, retries=0)
        # By unit, once a write has shown it: whether it takes function 16, or only function 6.
        self.takes_several: dict[int, bool] = {}

    def read(self, unit: int, address: int, count: int, is_input: bool = False) -> list[int]:
        client = self._client
        request = client.read_input_registers if is_input else client.read_holding_registers
        registers: list[int] = []
        for first in range(address, address + count, _MOST_READ):
            size = min(_MOST_READ, address + count - first)
            reply = self._ask(request, unit, first, count=size)
            if len(reply.registers) != size:
                raise BadData(f"unit {unit} sent {len(reply.registers)} registers, not {size}")
            registers += reply.registers
        return registers

    def write(self, unit: int, address: int, registers: list[int]) -> None:
        if self.read_only:
            raise RuntimeError("a dry run must not write to the plant")
        if self.takes_several.get(unit, True):
            try:
                self._ask(self._client.write_registers, unit, address, values=registers)
            except _Unsupported:
                pass
            else:
                self.takes_several[unit] = True
                return
        for at, register in enumerate(registers, address):
            self._ask(self._client.write_register, unit, at, value=register)
        self.takes_several[unit] = False

    def close(self) -> None:
        self._client.close()

    def _ask(self, request: Callable[..., Any], unit: int, address: int, **what: Any) -> Any:
        try:
            reply = request(address, device_id=unit, **what)
        except (ModbusException, OSError, UnicodeError) as error:
            self.close()
            raise LinkDown(f"no answer from unit {unit} at {self.where}") from error
        if reply.isError():
            raise (_Unsupported if reply.exception_code == _ILLEGAL_FUNCTION else BadData)(
                f"unit {unit} refused register {address} with exception {reply.exception_code}"
            )
        return reply
