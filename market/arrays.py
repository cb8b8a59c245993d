"""Array types and windows, and the one way that numerical loops are compiled."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from market.errors import InputError

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

NUMBA_VERSIONS = ((0, 61), (0, 68))  # as in pyproject.toml
_Function = TypeVar("_Function", bound=Callable[..., Any])


def window(values: Floats, rows: range, outside: float = np.nan) -> Floats:
    """A copy of some rows, which may lie beyond either end."""
    if 0 <= rows.start <= rows.stop <= len(values):
        return values[rows.start : rows.stop].copy()
    part = np.full(len(rows), outside)
    first, stop = max(rows.start, 0), min(rows.stop, len(values))
    if first < stop:
        part[first - rows.start : stop - rows.start] = values[first:stop]
    return part


def compiled(function: _Function) -> _Function:
    """Compile with numba on first use, and keep the machine code on disk.

    It is compiled again when any source in its folder changes, so it may call compiled functions
    from there, and from nowhere else.
    """
    dispatcher = _numba().njit(nogil=True, error_model="numpy")(function)
    # Raised if neither the package's folder nor the user's cache is writable.
    with suppress(RuntimeError):
        dispatcher._cache = _healing_cache()(function)
    return cast(_Function, dispatcher)


def inlined(function: _Function) -> _Function:
    """For the helpers of a `compiled` function's inner loop. They cannot make or return arrays.

    Counting the references to their arguments would take longer than their arithmetic.
    """
    return cast(
        _Function, _numba().njit(error_model="numpy", forceinline=True, _nrt=False)(function)
    )


@cache
def _numba() -> Any:
    """Its public cache neither heals nor sees other files, so this module uses private parts."""
    import numba

    if not NUMBA_VERSIONS[0] <= numba.version_info[:2] <= NUMBA_VERSIONS[1]:
        first, last = (".".join(map(str, version)) for version in NUMBA_VERSIONS)
        raise InputError(
            f"pvbess works with numba {first} to {last}, but {numba.__version__} is installed. "
            f"Run: pip install 'numba=={last}.*'"
        )
    return numba


@cache
def _healing_cache() -> type:
    from numba.core.caching import FunctionCache

    class HealingCache(FunctionCache):
        """A power cut leaves files empty or cut short, and a full disk takes no new ones."""

        def __init__(self, function: Callable[..., Any]) -> None:
            super().__init__(function)
            # numba itself looks at the function's own file only.
            self._cache_file._source_stamp = _stamp(Path(function.__code__.co_filename).parent)

        def load_overload(self, sig: Any, target_context: Any) -> Any:
            try:
                return super().load_overload(sig, target_context)
            except Exception:  # Unpickling a damaged file can raise almost anything.
                try:
                    self.flush()
                except OSError:
                    self.disable()
                return None

        def save_overload(self, sig: Any, data: Any) -> None:
            with suppress(OSError):
                super().save_overload(sig, data)

    return HealingCache


@cache
def _stamp(folder: Path) -> bytes:
    return hashlib.sha256(b"".join(map(Path.read_bytes, sorted(folder.glob("*.py"))))).digest()
