"""The folder on disk: its lock, and writes that say where they failed and outlast a power cut."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from market.errors import InputError
from simulator.results.folder import write_text


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Neither SQLite nor a write to an open file names the file when the disk is full."""
    try:
        yield
    except sqlite3.OperationalError as error:
        raise OSError(f"{path} cannot be written: {error}. Check its disk.") from error
    except OSError as error:
        error.filename = error.filename or str(path)
        raise


def write_durably(path: Path, text: str) -> None:
    with writing(path):
        write_text(path, text)
        with path.open("rb+") as file:
            os.fsync(file.fileno())


@contextmanager
def sole_controller(folder: Path) -> Iterator[None]:
    """Hold the folder's lock. The system frees it when the process ends, however it ends."""
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        with writing(path := folder / "state.lock"):
            try:
                lock = stack.enter_context(closing(sqlite3.connect(path, timeout=0)))
                lock.execute("PRAGMA journal_mode = OFF")
                lock.execute("BEGIN EXCLUSIVE")
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                    raise
                raise InputError(
                    f"Another controller is running on {folder}. "
                    "Stop it, or give --out another folder."
                ) from None
        yield
