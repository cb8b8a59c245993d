"""Results that outlive a run, each under a digest of all that it was made from."""

import hashlib
import os
import pickle
import re
import stat
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar, cast

from market.known import Known

_Value = TypeVar("_Value")
MOST_BYTES = 2**30
_OURS = re.compile(r"[0-9a-f]{40}(\.[0-9a-f]{32})?")
_BLOCK_BYTES, _CHECK_BYTES = 4096, 32


class Folder:
    """A file an entry. One that is damaged, or that another user could have written, is absent.

    No failure is an error, since whatever cannot be read or written is computed.
    """

    def __init__(self, path: Path, most_bytes: int = MOST_BYTES) -> None:
        self.path, self._most_bytes = path, most_bytes
        self._until_trim = 0

    def usable(self) -> bool:
        """Whether it is there, or could be made, and no other user can write in it."""
        try:
            self.path.mkdir(0o700, parents=True, exist_ok=True)
            return self._private(self.path.stat()) and os.access(self.path, os.W_OK)
        except OSError:
            return False

    def read(self, name: str) -> bytes | None:
        try:
            with (self.path / name).open("rb", buffering=0) as file:
                if not self._private(os.fstat(file.fileno())):
                    return None
                check, data = file.read(_CHECK_BYTES), file.read()
            os.utime(self.path / name)
        except OSError:
            return None
        return data if check == _check(name, data) else None

    def write(self, name: str, data: bytes) -> None:
        draft = self.path / f"{name}.{uuid.uuid4().hex}"
        try:
            if not self.path.is_dir():
                self.path.mkdir(0o700, parents=True, exist_ok=True)
            with open(draft, "xb", opener=lambda path, how: os.open(path, how, 0o600)) as file:
                file.write(_check(name, data) + data)
            draft.replace(self.path / name)
        except OSError:
            with suppress(OSError):
                draft.unlink()
        self._until_trim -= len(data) + _BLOCK_BYTES
        if self._until_trim < 0:
            self._trim()

    def _trim(self) -> None:
        """Delete the entries unused for longest, to leave room for what comes until next time."""
        self._until_trim, entries = self._most_bytes // 16, []
        with suppress(OSError), os.scandir(self.path) as listing:
            for entry in listing:
                if _OURS.fullmatch(entry.name):
                    with suppress(OSError):
                        entries.append((entry.stat().st_mtime, entry.stat().st_size, entry.name))
        room = self._most_bytes - self._until_trim
        for _, size, name in sorted(entries, reverse=True):
            if (room := room - size - _BLOCK_BYTES) < 0:
                with suppress(OSError):
                    (self.path / name).unlink()

    def _private(self, status: os.stat_result) -> bool:
        if sys.platform == "win32":  # Its modes say nothing, but a profile is its user's alone.
            return self.path.is_relative_to(Path.home())
        return status.st_uid == os.getuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _check(name: str, data: bytes) -> bytes:
    check = hashlib.sha256(name.encode())
    check.update(data)
    return check.digest()


class Store:
    """The folder of one set of forecasters. It serves them until the past changes.

    They also remember things in memory. After a live plant's data is revised, what they make may
    rest on both versions, and must not be filed under either.
    """

    def __init__(self, folder: Folder | None = None) -> None:
        self.folder = folder
        self._latest: Known | None = None

    def follow(self, known: Known) -> None:
        """Give up the folder if `known` differs in anything from the latest view before it."""
        latest = self._latest or known
        if self.folder and not known.shares_record(latest):
            then = known.earlier(latest.now)
            if then.digest() != latest.earlier(then.now).digest():
                self.folder = None
        if known.now > latest.now or self._latest is None:
            self._latest = known

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy may be opened on another machine, so it has no folder."""
        return Store, ()


@dataclass(frozen=True)
class DiskCache:
    """Keeps nothing by default. `scope` has the code and the settings behind its results.

    With `held`, it also keeps them in memory, where they travel with a pickled copy.
    """

    store: Store = field(default_factory=Store)
    scope: str = ""
    held: dict[str, bytes] | None = None

    def within(self, *settings: object) -> "DiskCache":
        return replace(self, scope=self.scope + repr(settings))

    def get(self, known: Known, key: object, make: Callable[[], _Value]) -> _Value:
        """The result of `make`, which depends on nothing but the scope, `known` and `key`."""
        self.store.follow(known)
        folder = self.store.folder
        name = self._name(known, key) if folder or self.held is not None else ""
        data = (self.held or {}).get(name) or (folder and folder.read(name))
        if not data:
            # A new result is unpickled too, since the layout of an array can reorder its sums.
            data = pickle.dumps(make(), protocol=4)
            if folder:
                folder.write(name, data)
        if self.held is not None:
            self.held[name] = data
        return cast(_Value, pickle.loads(data))

    def has(self, known: Known, key: object) -> bool:
        folder = self.store.folder
        return bool(folder and folder.read(self._name(known, key)))

    def _name(self, known: Known, key: object) -> str:
        parts = (self.scope, key, known.now, known.digest())
        return hashlib.sha256(repr(parts).encode()).hexdigest()[:40]
