"""Result folders: written whole or not at all, and never over anything else of the user's."""

import json
import math
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from market.errors import InputError
from simulator.config.loading import config_text
from simulator.config.root import Config
from simulator.data.inputs import Inputs

FORMATS = (1, 2)  # The second has further markets.
SUMMARY, TARIFF = "summary.json", "tariff.json"


def write_text(path: Path, text: str) -> None:
    """Replace a file in one step, so that a reader or a crash never meets half of it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        draft.write_text(text, encoding="utf-8", newline="")
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def csv_text(frame: pd.DataFrame, decimals: int | None = None) -> str:
    """A frame as CSV: a time index becomes a UTC `time` column, and any other index is dropped.

    Numbers are exact unless `decimals` is given. Text never reads as a spreadsheet formula.
    """
    numbers = frame.select_dtypes("floating").columns
    texts = frame.select_dtypes(exclude=["number", "bool"]).columns
    frame = frame.copy()
    if decimals is not None:
        frame[numbers] = frame[numbers].round(decimals) + 0.0
    for column in texts:
        frame[column] = frame[column].map(_inert)
    if timed := isinstance(frame.index, pd.DatetimeIndex):
        seconds = frame.index.tz_convert(None).to_numpy().astype("datetime64[s]")
        frame.insert(0, "time", np.datetime_as_string(seconds, timezone="UTC"))
    style, frame = None if decimals is None else f"%.{decimals}f", frame.rename(columns=_inert)
    if timed and frame.dtypes.iloc[1:].eq(np.float64).all():
        # A ledger or the data, which pandas would take up to five times as long to format.
        line = ",".join(["%s", *[style or "%r"] * len(numbers)]) + "\n"
        lines = ((line % row).replace("nan", "") for row in frame.itertuples(False, None))
        return "".join([frame[:0].to_csv(index=False, lineterminator="\n"), *lines])
    return str(frame.to_csv(index=False, float_format=style, lineterminator="\n"))


def _inert(cell: object) -> object:
    risky = isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{cell}" if risky else cell


def check_destination(out: Path) -> None:
    """Refuse, before any work is done, a place where results would overwrite the user's files."""
    folder = next(path for path in (out, *out.resolve().parents) if path.exists())
    if not folder.is_dir():
        raise InputError(f"{folder} is a file. Give --out a folder.")
    if not os.access(folder, os.W_OK):
        raise InputError(f"{folder} is not writable. Give --out another folder.")
    _check_unowned(out, (SUMMARY, "config.yaml", "table.csv", "report.html"))


def _check_unowned(out: Path, names: Iterable[str]) -> None:
    owned = _owned_files(out)
    for name in names:
        if (out / name).exists() and name not in owned:
            raise InputError(
                f"{out / name} is not part of an earlier result and would be overwritten. "
                "Give --out another folder."
            )


def _owned_files(out: Path) -> list[str]:
    """The files that the result now in `out` consists of."""
    try:
        listed = json.loads((out / SUMMARY).read_text(encoding="utf-8"))["files"]
        inside = [name for name in listed if out.resolve() in (out / name).resolve().parents]
    except (OSError, ValueError, KeyError, TypeError):
        return []
    return [*inside, SUMMARY, "report.html"]


@contextmanager
def result_folder(out: Path) -> Iterator[Path]:
    """An empty folder to write a result and its summary in. It then replaces the one in `out`.

    Other files in `out` stay. While files are moved in, the summary says that it is incomplete.
    """
    check_destination(out)
    out.mkdir(parents=True, exist_ok=True)
    draft = Path(tempfile.mkdtemp(prefix=".draft-", dir=out))
    try:
        yield draft
        summary = json.loads((draft / SUMMARY).read_text(encoding="utf-8"))
        (draft / SUMMARY).unlink()
        files = sorted(p.relative_to(draft).as_posix() for p in draft.rglob("*") if p.is_file())
        _check_unowned(out, files)
        stale = set(_owned_files(out)) - {SUMMARY, *files}
        moving = {"format": summary["format"], "incomplete": True, "files": [*files, *stale]}
        write_text(out / SUMMARY, json.dumps(moving))
        for name in stale:
            (out / name).unlink(missing_ok=True)
            if (parent := (out / name).parent).is_dir() and not any(parent.iterdir()):
                parent.rmdir()
        for name in files:
            (out / name).parent.mkdir(parents=True, exist_ok=True)
            (draft / name).replace(out / name)
        write_text(out / SUMMARY, _json_text(summary | {"files": files}))
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def summary_of(command: str, source: Inputs | Config, figures: Mapping[str, Any]) -> dict[str, Any]:
    """A command's figures, with what they were computed from."""
    config = source.config if isinstance(source, Inputs) else source
    keys = config.model_dump(mode="json")
    if config.retail:  # As it is typed: levels stay numbers, and a tariff's file is a file.
        typed = config.retail.model_dump(exclude_none=True)
        keys["retail"] = typed | ({"urdb": TARIFF} if config.retail.urdb else {})
    layout = FORMATS[config.market.goes_beyond_format_1]
    summary: dict[str, Any] = {"format": layout, "command": command, "version": version("pvbess")}
    summary |= {"synthetic": config.synthetic, "currency": config.market.currency}
    if isinstance(source, Inputs):
        keys["data"] = "table.csv"
        summary |= {
            "input_sha256": source.sha256,
            "filled": source.filled,
            "warnings": source.warnings,
            "assumptions": source.assumptions,
            "known_from": {name: str(when) for name, when in source.record.publications.items()},
        }
    return summary | {**figures, "config": keys}


def write_summary(
    folder: Path, command: str, source: Inputs | Config, figures: Mapping[str, Any]
) -> dict[str, Any]:
    """Write summary.json, with config.yaml and (if there is data) table.csv, which repeat it."""
    summary = summary_of(command, source, figures)
    if isinstance(source, Inputs):
        write_text(folder / "table.csv", csv_text(source.table))
    config = source.config if isinstance(source, Inputs) else source
    if config.retail and config.retail.urdb:
        write_text(folder / TARIFF, json.dumps(config.retail.urdb))
    write_text(folder / "config.yaml", config_text(summary["config"]))
    write_text(folder / SUMMARY, _json_text(summary))
    return summary


def read_summary(folder: Path) -> dict[str, Any]:
    path = folder / SUMMARY
    try:
        summary = dict(json.loads(path.read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError, RecursionError) as error:
        raise InputError(f"{path} cannot be read. Name a folder that --out wrote.") from error
    if summary.get("format") not in FORMATS:
        raise InputError(f"{path} has format {summary.get('format')}, not 1 or 2. Upgrade pvbess.")
    if summary.get("incomplete"):
        raise InputError(f"{folder} was interrupted while being written. Run its command again.")
    return summary


def _json_text(summary: Mapping[str, Any]) -> str:
    return json.dumps(_plain(summary), indent=1, ensure_ascii=False, allow_nan=False) + "\n"


def _plain(value: Any) -> Any:
    """Strict JSON has no NaN or infinity; they become null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
