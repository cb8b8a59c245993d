"""Reading YAML."""

from pathlib import Path
from typing import Any

import yaml


def parse_yaml(text: str, where: str) -> Any:
    return yaml.safe_load(text)


def read_yaml(path: Path) -> dict[str, Any]:
    return dict(parse_yaml(path.read_text(encoding="utf-8"), str(path)))
