"""The answers to the page and to `pvbess control`. They are made on a thread of their own."""

import json
import re
import tempfile
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from market.errors import InputError
from simulator.config.root import Config
from simulator.live.control.overrides import Override
from simulator.live.exchange.reports import report_to
from simulator.live.exchange.rounds import day_and_market, named_round
from simulator.live.state.journal import Journal
from simulator.live.status import views
from simulator.live.status.health import health, metrics
from simulator.live.status.log import Status, iso_utc, local_time
from simulator.live.status.preview import preview
from simulator.live.status.requests import Fills, Named, Overriding, duration_s
from simulator.live.trading.desk import LiveDesk
from simulator.live.trading.revisions import logged

_JSON = "application/json"


class Api:
    """The `desk` comes once the controller has started."""

    def __init__(self, config: Config, journal: Journal, status: Status) -> None:
        self._config, self._journal, self.status = config, journal, status
        self.desk: LiveDesk | None = None

    def answer(self, name: str, body: str = "", client: str = "") -> tuple[int, str, str]:
        """The HTTP status, media type and text. Nothing that fails here may stop the plant."""
        try:
            if name == "metrics":
                return 200, "text/plain; version=0.0.4", metrics(self.status, self._money())
            found = self._read(name) if not client else self._act(name, body, client)
            text = json.dumps({"format": 1} | found, allow_nan=False)
            return 503 if name == "health" and not found["healthy"] else 200, _JSON, text
        except ValidationError as error:
            first = error.errors()[0]
            where = "".join(f"{key!s:.40}: " for key in first["loc"][:1])
            code, why = 400, f"{where}{first['msg'].removeprefix('Value error, ')}."
        except InputError as error:
            code, why = 400, str(error)
        except Exception as error:
            code, why = 500, f"{type(error).__name__}: {error}"
        return code, _JSON, json.dumps({"format": 1, "error": why})

    def _money(self) -> dict[str, float]:
        """Alarms are to show even if the books cannot be made up."""
        try:
            money = self.desk.prospect.money if self.desk and self.desk.prospect else {}
        except Exception as error:
            self.status.problem("books", f"Today's money cannot be worked out: {error!r}")
            return {}
        self.status.problem("books", None)
        return money

    def _read(self, name: str) -> dict[str, Any]:
        if name == "health":
            return health(self.status, self._money())
        if name == "state":
            return views.state(self._config, self.status, self.desk, self._money())
        desk = self._started()
        return views.plan(desk) if name == "plan" else views.bids(desk, self._journal, self.status)

    def _act(self, name: str, body: str, client: str) -> dict[str, Any]:
        desk, status, notes = self._started(), self.status, []
        if name in ("preview", "override"):
            asked = Overriding.model_validate_json(body)
            override = asked.checked(desk.config, status.now or 0)
            said = f"{override} until {local_time(override.end, status.timezone)}."
            if name == "preview":
                # A time of day could mean tomorrow by the time that it is confirmed.
                until = asked.until if duration_s(asked.until) else iso_utc(override.end)
                request = asked.model_dump() | {"until": until}
                return {"message": said, "request": request} | _foreseen(desk, status, override)
            desk.shift.impose(override)
        elif name == "fills":
            fills = Fills.model_validate_json(body)
            said, notes = f"The fills for {fills.name} are taken.", self._report(desk, fills)
        else:
            named = Named.model_validate_json(body)
            if name != "release":
                desk.approvals.answer(named.name, name == "approve", named.reason)
                said = f"The answer for {named.name} is taken."
            elif desk.shift.release(named.name, named.reason):
                said = f"The override of {named.name} has ended."
            else:
                active = ", ".join(status.overrides) or "none"
                raise InputError(f"There is no override of {named.name!r}. In force: {active}.")
        status.log("request", action=name, client=client)
        desk.shift.news.set()
        return {"message": said, "notes": notes}

    def _report(self, desk: LiveDesk, fills: Fills) -> list[str]:
        try:
            round_ = named_round(desk.config, desk.feed.timeline, *day_and_market(fills.name))
        except (ValueError, OverflowError):
            raise InputError(f"{fills.name!r} names no round. Write it as in bids/.") from None
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "fills" + re.sub(r"[^\w.]", "", Path(fills.file_name).suffix)[:9])
            path.write_bytes(fills.file or b"")
            given = path if fills.volumes_mw is None else fills.volumes_mw
            try:
                notes = report_to(self._journal, desk.feed, round_, given)[1]
            except InputError as error:
                why = str(error).replace(str(path), "The file").removeprefix("--traded: ")
                raise InputError(why) from None
        message = f"The fills for {fills.name} are reported: {fills.reason}"
        self.status.log("fills", message, reason=fills.reason, **logged(round_))
        return [note.replace(str(path), "The file") for note in notes]

    def _started(self) -> LiveDesk:
        if self.desk is None or self.status.mode == "stopped":
            raise InputError("The controller is starting or stopping. Try again in a moment.")
        return self.desk


def _foreseen(desk: LiveDesk, status: Status, override: Override) -> dict[str, Any]:
    """The plant must be overruled all the same if the books cannot be made up."""
    try:
        return preview(desk, status, override)
    except Exception as error:
        return {"effects": [f"What it would break or cost is not known: {error}"], "cost": None}
