"""`pvbess plant`: a mock plant that speaks Modbus, by SunSpec or by a register map."""

from typing import Annotated

import typer

from simulator.cli.options import ConfigPath, Settings, configured

Faults = Annotated[
    list[str] | None,
    typer.Option(
        "--fault",
        metavar="KIND[=VALUE]@TIME+LENGTH",
        help="Inject drop, slow, freeze, trip, derate, soc, stuck, leap, order or limit, as in "
        "trip@14:00+90m. Repeatable.",
    ),
]
Habits = Annotated[
    list[str] | None,
    typer.Option(
        "--habit",
        metavar="NAME",
        help="Copy a real device: sleep-blank, sleep-refuse, sleep-silent, taper, model-124, "
        "function-6, base-50000, swapped-counters or slow-counters. Repeatable.",
    ),
]


def plant(
    config: ConfigPath,
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, help="Default: scada.port. 0 takes a free one."),
    ] = None,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    speed: Annotated[float, typer.Option(help="Plant seconds in each real second.")] = 1.0,
    start: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="A local time, or now. Default: the first gate."),
    ] = None,
    fault: Faults = None,
    habit: Habits = None,
    patience: Annotated[
        float, typer.Option(help="Seconds that a fast clock waits for a silent controller.")
    ] = 10.0,
    available: Annotated[
        bool, typer.Option(help="Publish the PV power available while curtailed.")
    ] = True,
    settings: Settings = None,
) -> None:
    """Serve a mock plant over Modbus TCP, replaying the config's data."""
    from simulator.live.modbus.libraries import require_modbus

    require_modbus()
    import time

    from simulator.cli.terminal import say, warn
    from simulator.live.control.stopping import stop_signals
    from simulator.live.mock.clock import FIRST_WAIT_S
    from simulator.live.mock.launch import script_for
    from simulator.live.mock.plant import MockPlant
    from simulator.live.mock.server import serving
    from simulator.live.status.log import local_time

    settled = configured(config, settings)
    script = script_for(settled, speed, fault or (), start, patience, available, habit or ())
    timeline, units = script.timeline, settled.scada.units

    def tell(instant: int, text: str) -> None:
        say(f"{local_time(instant, settled.calendar().shown_timezone)}  {text}")

    if not _is_loopback(host):
        warn(f"Modbus has no authentication: anyone who can reach {host} can command this plant.")
    mock = MockPlant(script, tell)
    port = settled.scada.port if port is None else port
    with stop_signals() as stopped, serving(mock, host, port) as port:
        found = [
            f"{device.replace('pv', 'PV')} {'by scada.map' if settled.scada.maps(device) else unit}"
            for device, unit in units
            if unit
        ]
        say(f"Listening on {host}:{port}. Units: {', '.join(found)}.")
        if speed > 1:
            say(f"The clock waits up to {max(patience, FIRST_WAIT_S):g} s for a controller.")
        shown = None
        while not stopped():
            if (row := timeline.row_at(mock.now)) != shown:
                shown, flows = row, mock.flows()
                tell(
                    flows.start,
                    f"PV {flows.pv_mw:.2f} of {flows.available_mw:.2f} MW, battery "
                    f"{flows.battery_mw:+.2f} MW, {mock.stored_mwh:.2f} MWh stored",
                )
                if flows.start >= script.end:
                    say("The period is over and the clock has stopped. Ctrl-C ends the mock.")
            time.sleep(0.2)


def _is_loopback(host: str) -> bool:
    from ipaddress import ip_address

    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
