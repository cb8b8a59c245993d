"""Array types, and the one way that numerical loops are compiled."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    """Compile with numba on first use, and keep the machine code on disk.

    numba notices changes to the function's own file only, so compiled functions call no compiled
    function from another file.
    """
    import numba

    dispatcher = numba.njit(nogil=True, error_model="numpy")(function)
    # Raised if neither the package's folder nor the user's cache is writable.
    with suppress(RuntimeError):
        dispatcher._cache = _healing_cache()(function)
    return cast(_Function, dispatcher)


def inlined(function: _Function) -> _Function:
    """For the helpers of a `compiled` function's inner loop. They cannot make or return arrays.

    Counting the references to their arguments would take longer than their arithmetic.
    """
    import numba

    return cast(_Function, numba.njit(error_model="numpy", forceinline=True, _nrt=False)(function))


@cache
def _healing_cache() -> type:
    from numba.core.caching import FunctionCache

    class HealingCache(FunctionCache):
        """A power cut leaves files empty or cut short, and a full disk takes no new ones."""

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
