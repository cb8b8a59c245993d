"""Where forecasts are kept between runs."""

import logging
import os
import sys
from functools import cache
from pathlib import Path

from forecasting.fitting.disk_cache import Folder

VARIABLE = "PVBESS_CACHE"
log = logging.getLogger("pvbess")


def cache_folder() -> Folder | None:
    """None if the user has turned it off, or it is not safe to read from."""
    chosen = os.environ.get(VARIABLE, "").strip()
    if chosen.lower() in ("off", "0", "no", "false", "none"):
        return None
    try:
        root = Path(chosen).expanduser() if chosen else _users_caches() / "pvbess"
    except RuntimeError:  # The user has no home.
        return None
    folder = Folder(root.absolute() / "forecasts")
    if folder.usable():
        return folder
    _warn_once(folder.path)
    return None


def _users_caches() -> Path:
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or Path.home() / "AppData" / "Local")
    if sys.platform == "darwin":
        return Path.home() / "Library" / "Caches"
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")


@cache
def _warn_once(path: Path) -> None:
    log.warning(
        "Forecasts are not kept between runs: %s must be a folder that you, and only you, can "
        "write in. Set %s to another folder, or to off.",
        path,
        VARIABLE,
    )
