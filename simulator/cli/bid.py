"""`pvbess bid`: one day's bids, for a trader."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from simulator.cli.data_options import day_option
from simulator.cli.operate import STATE_FOLDER, OneStrategy, file_or_volumes
from simulator.cli.options import ConfigPath, Settings, configured


def bid(
    config: ConfigPath,
    day: Annotated[
        datetime | None,
        day_option("Delivery day. Default: the one whose gate is today."),
    ] = None,
    market: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="An intraday or reserve market. Default: the day-ahead auction."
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
    from market.errors import InputError
    from simulator.cli.terminal import say, warn
    from simulator.live.bids import bids_for, usual_day
    from simulator.live.exchange.bid_file import is_bid_file, write_bids
    from simulator.live.exchange.orders import is_order_file, order_path, write_order
    from simulator.live.exchange.rounds import round_name
    from simulator.live.state.journal import FILE
    from simulator.live.trading.rehearsal import UnfitState
    from simulator.wording import counted

    settled = configured(config, settings, [strategy] if strategy else None)
    delivery = day.date() if day else usual_day(settled, market)
    sold = None if position is None else file_or_volumes(position)
    usual = STATE_FOLDER if (STATE_FOLDER / FILE).is_file() and None in (soc, sold) else None
    try:
        made = bids_for(
            settled, delivery, market=market, state=state or usual, soc=soc, position=sold
        )
    except UnfitState as error:
        if state:
            raise
        warn(f"The controller's state is not used. {error}")
        made = bids_for(settled, delivery, market=market, soc=soc, position=sold)
    name, path = round_name(made.round), out or Path()
    if path.is_dir() or not path.suffix:
        path /= f"bids-{name}.csv"
    for_exchange = order_path(settled, made.round, path)
    for there, is_ours in ((path, is_bid_file), (for_exchange, is_order_file)):
        if there and there.exists() and not is_ours(there):
            raise InputError(
                f"{there} is not a bid file and would be overwritten. Give another --out."
            )
    try:
        if for_exchange:
            write_order(settled, for_exchange, made.order)
        write_bids(path, made.table)
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {error.strerror}. Give another --out."
        ) from None
    if settled.synthetic:
        say("SYNTHETIC DATA: these bids are for a made-up plant and market.", "yellow")
    for warning in made.warnings:
        warn(warning)
    say(made.basis)
    products = counted(int(made.table["product"].iloc[-1]), "product")
    say(f"{made.strategy}'s bids for {name}, {products}, are in {path}.", "bold")
    if for_exchange:
        say(f"The exchange's layout, with buying positive, is in {for_exchange}.")
    if market is None and (others := [s.name for s in settled.stages() if s != made.round.stage]):
        say(f"At the other gates, add --market with {', '.join(others)}.")
