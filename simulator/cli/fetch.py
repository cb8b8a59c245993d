"""`pvbess fetch`: open data for a bidding zone, with a config that runs on it."""

import os
from dataclasses import replace
from datetime import datetime, timedelta
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from zoneinfo import ZoneInfo

import typer

from market.errors import InputError
from simulator.cli.data_options import Latitude, Longitude, day_option, position_of

if TYPE_CHECKING:
    import pandas as pd

    from market.fetching.areas import Area, Download
    from market.fetching.credits import Credits

_DATA, _CREDITS = "data.csv", "SOURCES.md"


def fetch(
    area: Annotated[
        str,
        typer.Argument(
            metavar="AREA",
            help="DK1, DK2 or BE; or another zone, such as DE-LU, with ENTSOE_API_KEY.",
        ),
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to write. Default: the area's name.")
    ] = None,
    start: Annotated[
        datetime | None,
        day_option("The first day. Default: where the table stops, or a year back."),
    ] = None,
    end: Annotated[datetime | None, day_option("The last day. Default: tomorrow.")] = None,
    municipality: Annotated[
        int | None, typer.Option(min=101, max=860, metavar="N", help="Denmark: whose solar output.")
    ] = None,
    latitude: Latitude = None,
    longitude: Longitude = None,
    weather: Annotated[
        bool,
        typer.Option(help="Add Open-Meteo's forecasts, which are free for non-commercial use."),
    ] = True,
    refresh: Annotated[bool, typer.Option("--refresh", help="Ignore cached replies.")] = False,
    mirror: Annotated[
        str | None, typer.Option(metavar="URL", help="A server to ask in place of the services.")
    ] = None,
) -> None:
    """Download prices, solar output and weather forecasts with a config, or add the latest days."""
    from market.fetching.areas import AREAS, area_named, download
    from market.fetching.client import Client, FetchError
    from market.fetching.extending import resume_day
    from market.table import MEASURED
    from simulator.cli.terminal import complain, say, warn
    from simulator.engine.cache_folder import cache_folder

    name = area_named(area)
    chosen = _placed(AREAS[name], municipality, position_of(latitude, longitude))
    if token := _entsoe_token(chosen):
        chosen = replace(chosen, columns=MEASURED)
    tomorrow = datetime.now(ZoneInfo(chosen.timezone)).date() + timedelta(days=1)
    last = end.date() if end else tomorrow
    if not chosen.first_day <= last <= tomorrow:
        raise InputError(f"--end {last}: give a day from {chosen.first_day} to tomorrow.")
    if mirror and not mirror.startswith(("http://", "https://")):
        raise InputError(
            f"--mirror {mirror}: give an address that starts with http:// or https://."
        )
    out = out or Path(name.lower())
    earlier = _earlier_credits(out)
    kept = _kept_table(out, name, chosen, earlier)
    first = max(last - timedelta(days=364), chosen.first_day)
    if start:
        first = start.date()
    elif kept is not None and (resume := resume_day(kept, chosen.timezone, chosen.columns)) <= last:
        first = resume
    step_s = None if kept is None else int((kept.index[1] - kept.index[0]).total_seconds())
    forecasts = cache_folder()
    client = Client(forecasts.path.parent if forecasts else None, refresh, mirror, tell=say)
    keys = {"weather_key": os.environ.get("OPEN_METEO_API_KEY"), "entsoe_token": token}
    try:
        fetched = download(
            client, name, chosen, first, last, weather=weather, step_s=step_s, **keys
        )
    except FetchError as error:
        complain(f"{error}\nWhat has arrived is cached, and will not be asked for again.")
        raise typer.Exit(1) from None
    for note in fetched.notes:
        warn(note)
    if earlier and kept is not None:
        fetched = _with_kept(out, kept, earlier, fetched)
    _write(out, name, chosen, fetched)


def _entsoe_token(area: "Area") -> str | None:
    """Only for a zone whose keyless services have nothing but prices."""
    from market.fetching.entsoe import TOKEN_VARIABLE
    from simulator.cli.terminal import warn

    token = os.environ.get(TOKEN_VARIABLE, "").strip()
    if not token or "power_mw" in area.columns:
        return None
    if find_spec("entsoe") is None:
        warn(f'{TOKEN_VARIABLE} is not used without its library: pip install ".[entsoe]".')
        return None
    return token


def _earlier_credits(out: Path) -> "Credits | None":
    """Refuses a folder that cannot be written to, or whose files no fetch wrote."""
    from market.fetching.credits import read_credits

    folder = next(path for path in (out, *out.resolve().parents) if path.exists())
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(f"{folder} is not a folder that can be written to. Give another --out.")
    page = out / _CREDITS
    earlier = read_credits(page.read_text("utf-8", "replace")) if page.is_file() else None
    for path in (out / _DATA, page):
        if path.exists() and earlier is None:
            raise InputError(f"{path} is not from an earlier fetch. Give --out another folder.")
    return earlier


def _kept_table(
    out: Path, name: str, area: "Area", earlier: "Credits | None"
) -> "pd.DataFrame | None":
    from market.table import in_layout
    from simulator.data.sources import load_table

    if earlier is None or not (out / _DATA).exists():
        return None
    if earlier.area != name:
        raise InputError(f"{out / _DATA} is not for {name}. Give --out another folder.")
    return in_layout(load_table(out / _DATA, area.timezone)[0], str(out / _DATA))


def _with_kept(
    out: Path, kept: "pd.DataFrame", earlier: "Credits", fetched: "Download"
) -> "Download":
    """The earlier fetch's rows and credits too. One column must not join two places."""
    from market.fetching.extending import extended

    origins = dict(earlier.origins)
    for column, origin in fetched.origins.items():
        if origins.setdefault(column, origin) != origin:
            raise InputError(
                f"{column} in {out / _DATA} is from {origins[column]!r}, not {origin!r}. Give the "
                "same --municipality, --latitude and --longitude as before, or another --out."
            )
    credits = list(dict.fromkeys([*earlier.credits, *fetched.credits]))
    return replace(fetched, table=extended(kept, fetched.table), origins=origins, credits=credits)


def _published(name: str, area: "Area", table: "pd.DataFrame") -> dict[str, tuple[object, str]]:
    step_h = (table.index[1] - table.index[0]).total_seconds() / 3600
    if area.municipality and step_h < 1:
        return {"power_mw": ({"delay_hours": 1 - step_h}, "an hour's mean, known when it ends")}
    return {"power_forecast_mw": ("11:00", "Elia's forecast")} if name == "BE" else {}


def _placed(area: "Area", municipality: int | None, position: tuple[float, float] | None) -> "Area":
    if municipality and not area.municipality:
        raise InputError("--municipality is for DK1 and DK2 only. Leave it out.")
    if municipality not in (None, area.municipality) and position is None:
        raise InputError("Give --latitude and --longitude of that municipality too.")
    return replace(
        area, municipality=municipality or area.municipality, position=position or area.position
    )


def _write(out: Path, name: str, area: "Area", fetched: "Download") -> None:
    from market.fetching.areas import AREAS, PLANT_MW
    from market.fetching.credits import credits_text
    from market.table import IMBALANCE_PRICES
    from simulator.cli.terminal import say, show_table, warn
    from simulator.data.drafting.plant import Plant, rounded_peak_mw
    from simulator.data.drafting.starter import NAME, entry, starter_config
    from simulator.results.folder import csv_text, write_text

    table = fetched.table
    complete = "power_mw" in area.columns
    # For imbalance prices that ENTSO-E lacks, or has in another currency, a spread is assumed.
    by_entsoe = complete and "power_mw" not in AREAS[name].columns
    lagging = [
        c for c in area.columns if c not in table and not (by_entsoe and c in IMBALANCE_PRICES)
    ]
    scale = float(f"{PLANT_MW / rounded_peak_mw(table):.3g}") if by_entsoe else None
    local = table.index.tz_convert(area.timezone)
    days = f"{local[0]:%Y-%m-%d} to {local[-1]:%Y-%m-%d}"
    config = starter_config(
        f"Written by pvbess fetch for {name}. {_CREDITS} says what the data is and whom to credit.",
        [entry("data", _DATA, indent=0)],
        table,
        market={"timezone": area.timezone},
        plant=Plant(),
        capacity_mw=PLANT_MW if name == "BE" or by_entsoe else None,
        power_scale=scale,
        position=area.position,
        published=_published(name, area, table),
    )
    write_text(out / _CREDITS, credits_text(fetched, _DATA, name, days))
    write_text(out / _DATA, csv_text(table))
    if (out / NAME).exists():
        say(f"{out / NAME} is kept as it is, with its period.")
    elif not lagging:
        write_text(out / NAME, config)
    shares = table.notna().mean()
    ends = {column: table[column].last_valid_index() for column in table}
    show_table(
        ("Column", "Covered", "Last value"),
        [
            (column, f"{shares[column]:.1%}", f"{end:%Y-%m-%d %H:%M} UTC" if end else "")
            for column, end in ends.items()
        ],
    )
    for credit in fetched.credits:
        say(f"Credit: {credit}", "dim")
    say(f"Wrote {out / _DATA}, {days}, with {_CREDITS} beside it.")
    if lagging:
        warn(f"There is no config until {', '.join(lagging)} has values. Give an earlier --start.")
    elif complete:
        warn("The output is a fleet's. It is smoother than one plant's, so imbalance costs less.")
        say(f"Next: pvbess run {out / NAME} --out {out / 'result'}")
    else:
        say(f"{name} has no keyless imbalance prices. Set ENTSOE_API_KEY, or add your own files:")
        say(f"  pvbess init {out / _DATA} PLANT.csv IMBALANCE.csv --timezone {area.timezone}")
