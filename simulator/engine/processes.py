"""Further processes on this machine. They never import the user's script, so it needs no guard."""

import gc
import multiprocessing
import os
import signal
import threading
import time
from typing import Any

import loky

from market.errors import InputError

VARIABLE = "PVBESS_CORES"
_ONE_THREAD = {
    f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA")
} | {"VECLIB_MAXIMUM_THREADS": "1"}


def usable_cores() -> int:
    """What the user allows, or else all. A worker of any pool has siblings, and so takes one."""
    if chosen := os.environ.get(VARIABLE, "").strip():
        if not chosen.isdecimal() or not int(chosen):
            raise InputError(f"{VARIABLE} is '{chosen}'. Set it to 1 or more, or unset it.")
        return int(chosen)
    return 1 if multiprocessing.parent_process() else int(loky.cpu_count())


def new_process() -> Any:
    """An executor of one process, so that its death fails no task but its own."""
    parent, variables = (os.getpid(), gc.get_threshold()), _ONE_THREAD | {VARIABLE: "1"}
    return loky.ProcessPoolExecutor(1, initializer=_follow_parent, initargs=parent, env=variables)


def _follow_parent(parent: int, gc_thresholds: tuple[int, int, int]) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    gc.set_threshold(*gc_thresholds)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
