"""`pvbess init`: a commented config from a user's own files."""

from pathlib import Path
from typing import Annotated

import typer

from market.errors import InputError
from simulator.cli.data_options import Latitude, Longitude, Where, filters_of, position_of
from simulator.cli.options import Settings


def init(
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="FILE", help="Data files or folders. Default: this folder."),
    ] = None,
    out: Annotated[Path, typer.Option(metavar="YAML", help="The config to write.")] = Path(
        "pvbess.yaml"
    ),
    timezone: Annotated[
        str | None,
        typer.Option(metavar="ZONE", help="The market's, and that of any file that names none."),
    ] = None,
    capacity_mw: Annotated[
        float | None,
        typer.Option(metavar="MW", help="The plant's, or 0 for none. Default: its peak."),
    ] = None,
    latitude: Latitude = None,
    longitude: Longitude = None,
    where: Where = None,
    settings: Settings = None,
) -> None:
    """Look at your files, and write a commented config that runs on them."""
    from simulator.cli.terminal import say, warn
    from simulator.config.loading import parse_overrides
    from simulator.data.drafting.draft import draft_config
    from simulator.data.drafting.starter import NAME
    from simulator.results.folder import write_text

    if out.is_dir() or not out.suffix:
        out = out / NAME
    if out.exists():
        raise InputError(f"{out} exists, and is not overwritten. Delete it, or give another --out.")
    draft = draft_config(
        files or [Path()],
        out.parent,
        timezone=timezone,
        capacity_mw=capacity_mw,
        position=position_of(latitude, longitude),
        where=filters_of(where),
        overrides=parse_overrides(settings),
    )
    try:
        write_text(out, draft.text)
    except OSError as error:
        raise InputError(f"--out {out} cannot be written: {error.strerror}.") from None
    for name, origin in draft.origins.items():
        say(f"{name:<16}{origin}")
    for note in draft.notes:
        warn(note)
    say(f"Wrote {out}. Read the lines marked CHECK, and put in your battery.")
    if draft.lacking:
        warn(f"`pvbess run` also needs {', '.join(draft.lacking)}. Add the sources under `data`.")
    else:
        say(f"Next: pvbess run {out} --out result")
