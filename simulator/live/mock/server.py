"""The mock plant as a Modbus TCP server."""

import asyncio
import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pymodbus.constants import ExcCodes
from pymodbus.pdu import ExceptionResponse, ModbusPDU
from pymodbus.server import ModbusTcpServer
from pymodbus.server.requesthandler import ServerRequestHandler
from pymodbus.simulator import DataType, SimData, SimDevice

from market.errors import InputError
from simulator.live.mock import habits
from simulator.live.mock.mapped import MappedRegisters
from simulator.live.mock.plant import MockPlant
from simulator.live.mock.units import MockUnit

# Read holding registers, write one, and write several. In pymodbus, coils share the registers.
_FUNCTIONS = (3, 6, 16)
_READ = 3
_TICK_S = 0.2


@contextmanager
def serving(plant: MockPlant, host: str = "127.0.0.1", port: int = 0) -> Iterator[int]:
    """Serve from a thread, which then owns the plant. Yields the port; 0 asks for a free one."""
    # A client's bad frame is answered, and is no error of ours.
    logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, name="mock plant", daemon=True)
    thread.start()
    try:
        server = asyncio.run_coroutine_threadsafe(_listen(plant, host, port), loop).result()
        try:
            yield server.transport.sockets[0].getsockname()[1]
        finally:
            asyncio.run_coroutine_threadsafe(_close(server), loop).result()
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


async def _listen(plant: MockPlant, host: str, port: int) -> Any:
    server = _Server(plant, (host, port))
    try:
        await server.serve_forever(background=True)
    except RuntimeError:
        raise InputError(
            f"Cannot listen on {host}, port {port}. If it is in use, give another with --port."
        ) from None
    _tick(plant)
    return server


async def _close(server: ModbusTcpServer) -> None:
    await server.shutdown()
    delayed = asyncio.all_tasks() - {asyncio.current_task()}
    for task in delayed:
        task.cancel()
    await asyncio.gather(*delayed, asyncio.sleep(0), return_exceptions=True)


def _tick(plant: MockPlant) -> None:
    """Timers must expire when nobody is asking."""
    plant.catch_up()
    asyncio.get_running_loop().call_later(_TICK_S, _tick, plant)


class _Server(ModbusTcpServer):
    def __init__(self, plant: MockPlant, address: tuple[str, int]) -> None:
        self.mapped = MappedRegisters(plant)
        devices = [_device(plant, unit_id, unit) for unit_id, unit in self.mapped.sunspec.items()]
        super().__init__(devices, address=address)
        self.plant = plant

    def callback_new_connection(self) -> ServerRequestHandler:
        self.plant.clock.visited()
        return _Connection(self, None, None, None)


class _Connection(ServerRequestHandler):
    """Adds the faults of the link to pymodbus's handling of a request."""

    async def handle_request(self, pdu: ModbusPDU, addr: tuple[Any, ...] | None = None) -> None:
        plant: MockPlant = self.server.plant
        plant.catch_up()
        # A controller that gets no answer cannot move the clock on, so the fault does.
        if dropped := plant.fault("drop"):
            plant.clock.allow(dropped.end)
            self.connection_lost(None)
            return
        if slow := plant.fault("slow"):
            if slow.value >= plant.script.settings.timeout_seconds:
                plant.clock.allow(slow.end)
            await asyncio.sleep(slow.value)
            plant.catch_up()
        has, mapped = plant.script.habits, self.server.mapped
        unit = mapped.sunspec.get(pdu.dev_id)
        if mapped.takes(pdu):
            self.server_send(mapped.answer(pdu), addr)
            return
        asleep, below = plant.sleeps(unit), unit is not None and pdu.address < unit.base
        if (asleep and habits.SLEEP_SILENT in has) or (below and habits.BASE_50000 in has):
            return
        code = None
        if pdu.function_code not in _FUNCTIONS[: 2 if habits.FUNCTION_6 in has else 3]:
            code = ExcCodes.ILLEGAL_FUNCTION
        elif asleep and (habits.SLEEP_REFUSE in has or pdu.function_code != _READ):
            code = ExcCodes.DEVICE_FAILURE
        if code:
            refusal = ExceptionResponse(pdu.function_code, code, pdu.dev_id, pdu.transaction_id)
            self.server_send(refusal, addr)
        else:
            await super().handle_request(pdu, addr)


def _device(plant: MockPlant, unit_id: int, unit: MockUnit) -> SimDevice:
    async def access(
        function: int, first: int, address: int, count: int, registers: list[int], written: Any
    ) -> ExcCodes | None:
        if written and habits.FUNCTION_6 in plant.script.habits:
            address, written = unit.joined(address, written[0])
        try:
            values = unit.checked(address, written or ())
        except KeyError:
            return ExcCodes.ILLEGAL_ADDRESS
        except ValueError:
            return ExcCodes.ILLEGAL_VALUE
        if values:
            plant.write(unit, values)
        # After a write of one register comes a read for its echo, which must show that register.
        if function == _READ:
            registers[: len(unit.registers)] = unit.registers
        return None

    block = SimData(unit.base, values=list(unit.registers), datatype=DataType.REGISTERS)
    return SimDevice(unit_id, simdata=[block], action=access)
