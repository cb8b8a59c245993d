"""The `data` key."""

from pathlib import Path

Data = Path


def anchored(data: Data, folder: Path) -> Data:
    return (folder / data).resolve()
