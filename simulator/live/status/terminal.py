"""The controller's status in the terminal: a live panel, or plain lines where that is a file."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from simulator.live.control.progress import Interval
from simulator.live.status.log import Status, local_time

_BARS = " ▁▂▃▄▅▆▇█"
_REFRESH_S = 0.25


@contextmanager
def displayed(status: Status) -> Iterator[None]:
    console, done = Console(), threading.Event()
    shown = {"messages": 0, "start": 0}

    def show(live: Live) -> None:
        for number, message in list(status.messages):
            if number > shown["messages"]:
                shown["messages"] = number
                console.print(Text(message), soft_wrap=True)
        if console.is_terminal:
            live.update(panel(status, console.width), refresh=True)
            return
        for interval, position_mwh in list(status.recent):
            if interval.start > shown["start"]:
                shown["start"] = interval.start
                console.print(Text(line(status, interval, position_mwh)), soft_wrap=True)

    def keep_showing(live: Live) -> None:
        while not done.wait(_REFRESH_S):
            show(live)

    with Live(Group(), console=console, auto_refresh=False) as live:
        thread = threading.Thread(target=keep_showing, args=(live,), daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()
            show(live)


def line(status: Status, interval: Interval, position_mwh: float) -> str:
    delivery = interval.delivery
    return (
        f"{local_time(interval.start, status.timezone)}  sold {position_mwh:z6.2f}  "
        f"delivered {delivery.delivered_mwh:z6.2f}  battery {delivery.battery_mwh:+z6.2f}  "
        f"curtailed {delivery.curtailed_mwh:z5.2f}  stored {delivery.stored_mwh:z6.2f} MWh  "
        + " ".join(interval.marks)
    ).rstrip()


def panel(status: Status, width: int) -> Group:
    if status.now is None or (reading := status.reading) is None:
        return Group()
    title = Text.assemble(
        (f"\n{local_time(status.now, status.timezone)}   {status.strategy}   ", "bold"),
        (status.mode, "green" if status.healthy else "yellow"),
        ("   dry run: nothing is written" if status.dry_run else "", "yellow"),
    )
    recent = list(status.recent)[-max(width - 42, 1) :]
    flows = [interval.delivery for interval, _ in recent]
    top_mwh = max([1e-9, *(max(f.available_mwh, f.delivered_mwh) for f in flows)])
    pv = f"{reading.pv_mw:z7.2f} MW"
    if reading.available_mw is not None and reading.available_mw > reading.pv_mw + 0.005:
        pv += f" of {reading.available_mw:.2f}"
    sold = "" if status.position_mw is None else f"{status.position_mw:z7.2f} MW"
    sold += "" if status.price_da is None else f" at {status.price_da:z.2f}"
    doing = "charging" if reading.battery_mw < 0 else "discharging" if reading.battery_mw else ""
    soc = reading.stored_mwh / (status.energy_mwh or 1)
    grid = Table.grid(padding=(0, 2))
    grid.add_column(style="dim")
    grid.add_column(width=26, no_wrap=True)
    grid.add_column(no_wrap=True)
    grid.add_row("PV", pv, _bars([f.available_mwh for f in flows], top_mwh, "yellow"))
    grid.add_row("Sold", sold, _bars([mwh for _, mwh in recent], top_mwh, "magenta"))
    meter = f"{reading.meter_mw:z7.2f} MW"
    grid.add_row("Meter", meter, _bars([f.delivered_mwh for f in flows], top_mwh, "cyan"))
    grid.add_row("Battery", f"{reading.battery_mw:z7.2f} MW {doing}")
    if status.grid_mw:
        grid.add_row("Grid takes", f"{status.grid_mw[0]:z7.2f} MW")
    if held := [f"{stage.name} {mw:g}" for stage, mw in status.reserve_mw.items() if mw]:
        grid.add_row("Reserve", f"{status.called_mw:z7.2f} MW called", f"of {', '.join(held)}")
    stored = _bars([f.stored_mwh for f in flows], status.energy_mwh or 1, "green")
    grid.add_row("Stored", f"{reading.stored_mwh:z7.2f} MWh, {soc:.0%}", stored)
    notes = [Text(problem, "red") for problem in status.all_problems.values()]
    notes += [Text(f"{override}.", "yellow") for override in status.overrides.values()]
    return Group(title, grid, *notes, Text(status.link or "", overflow="fold"))


def _bars(values: Sequence[float], top: float, style: str) -> Text:
    """A character for each of the latest intervals."""
    return Text("".join(_BARS[round(8 * min(max(v / top, 0), 1))] for v in values), style)
