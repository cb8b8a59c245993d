"""`pvbess control`: the operator's page from the command line, through the same API."""

import base64
import json
import os
import sys
from datetime import datetime
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from market.errors import InputError
from simulator.cli.operate import STATE_FOLDER, file_or_volumes

# For each action, the values that follow it, by their keys in the API.
_VALUES = {
    "status": (), "bids": (), "log": (), "hold": (), "power": ("mw",), "cap": ("mw",),
    "stop-bids": ("market",), "release": ("name",), "approve": ("name",), "reject": ("name",),
    "fills": ("name", "fills"),
}  # fmt: skip
_READS, _OVERRIDES = ("status", "bids", "log"), ("hold", "power", "cap", "stop-bids")
Action = StrEnum("Action", {name: name for name in _VALUES})  # type: ignore[misc]


def control(
    action: Annotated[Action, typer.Argument(metavar="ACTION")] = Action.status,  # type: ignore[attr-defined]
    values: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[VALUE]...", help="MW, a market, an override or a round and its fills."
        ),
    ] = None,
    until: Annotated[
        str | None, typer.Option(metavar="END", help="As in 14:30, 2h or '2026-06-02 08:00'.")
    ] = None,
    reason: Annotated[str | None, typer.Option(help="Why; it goes into the log.")] = None,
    yes: Annotated[bool, typer.Option("--yes", help="Override without being asked.")] = False,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The controller's folder.")
    ] = STATE_FOLDER,
    url: Annotated[
        str | None, typer.Option(help="Its page instead, with the token in PVBESS_TOKEN.")
    ] = None,
) -> None:
    """See or overrule a running controller, and answer for its bids.

    pvbess control hold --until 2h --reason "Fire alarm test"
    """
    from simulator.cli.terminal import say, warn

    keys, values = _VALUES[action], values or []
    if len(values) != len(keys):
        needed_words = " ".join(map(str.upper, keys)) or "no value"
        raise InputError(f"{action} takes {needed_words}, but has {' '.join(values) or 'none'}.")
    for option, given, needed in (
        ("--until", until, action in _OVERRIDES),
        ("--reason", reason, action not in _READS),
    ):
        if needed == (given is None):
            raise InputError(f"{action} {'needs' if needed else 'takes no'} {option}.")
    if action in _READS:
        _show(action, _ask(out, url, "state" if action == "status" else action))
        return
    body: dict[str, Any] = dict(zip(keys, values, strict=True)) | {"reason": reason}
    if action in _OVERRIDES:
        preview = _ask(
            out, url, "preview", body | {"kind": action.replace("-", "_"), "until": until}
        )
        say("\n".join(["If you go ahead: " + preview["message"], *preview["effects"]]))
        if not (yes or (sys.stdin.isatty() and typer.confirm("Go ahead?"))):
            raise InputError("Nothing is changed. To go ahead without being asked, add --yes.")
        body = preview["request"]
    elif action == "fills":
        body |= _fills(body.pop("fills"))
    done = _ask(out, url, "override" if action in _OVERRIDES else action, body)
    for note in done["notes"]:
        warn(note)
    say(done["message"])


def _fills(text: str) -> dict[str, Any]:
    if isinstance(given := file_or_volumes(text), list):
        return {"volumes_mw": given}
    if not given.is_file():
        raise InputError(f"There is no file {given}. Give one, or MW as in 0 or 2,2,0,0,1,1.")
    return {"file": base64.b64encode(given.read_bytes()).decode(), "file_name": given.name}


def _ask(out: Path, url: str | None, path: str, body: dict[str, Any] | None = None) -> Any:
    from urllib.error import HTTPError
    from urllib.request import ProxyHandler, Request, build_opener

    from simulator.live.status.access import ACCESS, TOKEN_VARIABLE, kept_access

    # The folder's token goes only to the folder's controller.
    access = {"url": url} if url else kept_access(out)
    if not (url := access.get("url", "")).startswith(("http://", "https://")):
        raise InputError(
            f"Give --out the folder of a running controller, with an {ACCESS} that you may read, "
            "or give --url, as in http://127.0.0.1:9502."
        )
    token = access.get("token") or os.environ.get(TOKEN_VARIABLE, "")
    request = Request(f"{url.rstrip('/')}/api/{path}", json.dumps(body).encode() if body else None)
    request.add_unredirected_header("Authorization", f"Bearer {token}")
    try:
        with build_opener(ProxyHandler({})).open(request, timeout=60) as reply:
            return json.load(reply)
    except HTTPError as error:
        is_ours = error.headers.get_content_type() == "application/json"
        raise InputError(json.load(error).get("error") if is_ours else f"{url}: {error}") from None
    except OSError as error:
        raise InputError(f"No controller answers at {url}: {error}. Is it running?") from None


def _show(action: str, found: dict[str, Any]) -> None:
    from simulator.cli.terminal import say, show_table
    from simulator.live.status.log import local_time
    from simulator.wording import money, number, source_name

    def local(instant: str | None) -> str:
        if instant is None:
            return "Starting"
        return local_time(datetime.fromisoformat(instant).timestamp(), found["timezone"])

    if action == "log":
        for event in reversed(found["events"]):
            say(f"{event.get('plant_time', event['time'])}  {event['message']}")
    elif action == "bids":
        rows = [
            [it["name"], it["status"], it["gate"], " ".join(it["files"])] for it in found["rounds"]
        ]
        show_table(("Round", "Status", "Gate", "Files"), reversed(rows), text_columns=4)
    else:
        say(f"{local(found['now'])}  {found['strategy']}  {found['mode']}\n{found['why']}", "bold")
        flows = {"Plant": "pv", "Battery": "battery", "Delivered": "meter", "Position": "position"}
        shown = [f"{name} {number(found[f'{key}_mw'], 2)} MW" for name, key in flows.items()]
        say(", ".join([*shown, f"Stored {number(found['stored_mwh'], 2)} MWh"]))
        earned = found["revenue_today"].items()
        parts = (f"{source_name(key)} {money(it, found['currency'])}" for key, it in earned)
        say(f"Today, provisional: {', '.join(parts)}")
        for it in found["overrides"]:
            until = local(it["end"])
            say(
                f"Override of {it['name']}: {it['message']} until {until}: {it['reason']}", "yellow"
            )
        for text in found["waiting"].values():
            say(text, "yellow")
        for text in found["problems"].values():
            say(f"Alarm: {text}", "red")
