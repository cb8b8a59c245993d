"""`pvbess bid`: one day's bids, for a trader."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from simulator.cli.data_options import day_option
from simulator.cli.operate import STATE_FOLDER, OneStrategy, file_or_volumes
from simulator.cli.options import ConfigPath, Settings, configured

if TYPE_CHECKING:
    from simulator.config.root import Config

_ENERGY = "-energy"
_SYNTHETIC = "SYNTHETIC DATA: these bids are for a made-up plant and market."


def bid(
    config: ConfigPath,
    day: Annotated[
        datetime | None,
        day_option("Delivery day. Default: the one whose gate is today."),
    ] = None,
    market: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="An intraday or reserve market, or NAME-energy. Default: the day-ahead auction.",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="CSV", help="A .csv file, or a folder. Default: bids-DATE.csv."),
    ] = None,
    strategy: OneStrategy = None,
    state: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="The folder of pvbess operate. Default: live, if it fits."
        ),
    ] = None,
    soc: Annotated[
        float | None, typer.Option(help="The state of charge at the gate, from 0 to 1.")
    ] = None,
    position: Annotated[
        str | None,
        typer.Option(
            metavar="CSV|MW,..|DIR",
            help="Today's bid file, the MW sold in each product, or a folder of earlier bid files.",
        ),
    ] = None,
    settings: Settings = None,
) -> None:
    """Write a day's bids as a CSV for a trader, from the data so far."""
    from market.stages import Reserve
    from simulator.cli.terminal import say, warn
    from simulator.live.bids import bids_for, usual_day
    from simulator.live.exchange.bid_file import is_bid_file, write_bids
    from simulator.live.exchange.orders import is_order_file, order_path, write_order
    from simulator.live.exchange.regelleistung import needs_energy_bids
    from simulator.live.exchange.rounds import round_name
    from simulator.live.state.journal import FILE
    from simulator.live.trading.rehearsal import UnfitState
    from simulator.wording import counted

    settled = configured(config, settings, [strategy] if strategy else None)
    delivery = day.date() if day else usual_day(settled, market)
    sold = None if position is None else file_or_volumes(position)
    usual = STATE_FOLDER if (STATE_FOLDER / FILE).is_file() and None in (soc, sold) else None
    if market and market.endswith(_ENERGY):
        if soc is not None:
            warn("Energy bids do not depend on --soc.")
        _bid_energy(settled, delivery, market.removesuffix(_ENERGY), state or usual, sold, out)
        return
    try:
        made = bids_for(
            settled, delivery, market=market, state=state or usual, soc=soc, position=sold
        )
    except UnfitState as error:
        if state:
            raise
        warn(f"The controller's state is not used. {error}")
        made = bids_for(settled, delivery, market=market, soc=soc, position=sold)
    name = round_name(made.round)
    path = _destination(out, name)
    for_exchange = order_path(settled, made.round, path)
    with _writing({path: is_bid_file} | ({for_exchange: is_order_file} if for_exchange else {})):
        if for_exchange:
            write_order(settled, for_exchange, made.timeline, made.round, made.order)
        write_bids(path, made.table)
    if settled.synthetic:
        say(_SYNTHETIC, "yellow")
    for warning in made.warnings:
        warn(warning)
    say(made.basis)
    products = counted(int(made.table["product"].iloc[-1]), "product")
    say(f"{made.strategy}'s bids for {name}, {products}, are in {path}.", "bold")
    if isinstance(made.round.stage, Reserve):
        say(
            "Its price is per MW and hour, and its volume_mw a running total. A platform that "
            "takes separate bids needs step_mw and, for FCR, price_per_mw_block."
        )
    if for_exchange:
        how = "" if isinstance(made.round.stage, Reserve) else ", with buying positive,"
        say(f"The exchange's layout{how} is in {for_exchange}.")
    if needs_energy_bids(settled, made.round.stage):
        say(f"What wins must be bid as energy too: after the results, --market {market}{_ENERGY}.")
    if market is None and (others := [s.name for s in settled.stages() if s != made.round.stage]):
        say(f"At the other gates, add --market with {', '.join(others)}.")


def _bid_energy(
    config: "Config",
    day: date,
    market: str,
    state: Path | None,
    won: Path | list[float] | None,
    out: Path | None,
) -> None:
    from simulator.cli.terminal import say, warn
    from simulator.live.bids import energy_bids_for
    from simulator.live.exchange.orders import energy_path, is_order_file
    from simulator.live.exchange.rounds import round_name
    from simulator.live.state.disk import write_durably
    from simulator.wording import counted

    round_, text, warnings = energy_bids_for(config, day, market, state=state, position=won)
    path = _destination(out, name := round_name(round_))
    with _writing({(path := path if path == out else energy_path(path)): is_order_file}):
        write_durably(path, text)
    if config.synthetic:
        say(_SYNTHETIC, "yellow")
    for warning in warnings:
        warn(warning)
    say(f"{path} has {counted(len(text.splitlines()) - 1, 'energy bid')} for {name}.", "bold")


def _destination(out: Path | None, name: str) -> Path:
    path = out or Path()
    return path / f"bids-{name}.csv" if path.is_dir() or not path.suffix else path


@contextmanager
def _writing(is_ours: dict[Path, Callable[[Path], bool]]) -> Iterator[None]:
    """Only a file that pvbess wrote is ever overwritten."""
    from market.errors import InputError

    for path, check in is_ours.items():
        if path.exists() and not check(path):
            raise InputError(
                f"{path} is not a bid file and would be overwritten. Give another --out."
            )
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{next(iter(is_ours))} cannot be written: {error.strerror}. Give another --out."
        ) from None
