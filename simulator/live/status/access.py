"""Where a folder's controller can be reached, and with which token."""

import json
from pathlib import Path

ACCESS, TOKEN_VARIABLE = "access.json", "PVBESS_TOKEN"


def kept_access(folder: Path) -> dict[str, str]:
    """The `url`, and the `token` if the controller made it. Empty if there is none to read."""
    try:
        return dict(json.loads((folder / ACCESS).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}
