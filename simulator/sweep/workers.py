"""Where tasks run: in this process, in a pool of processes, or on a Dask cluster."""

import warnings
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import closing, contextmanager
from typing import Any, Protocol

from market.errors import InputError
from simulator.engine.processes import new_process, usable_cores

# A Future of the standard library or of Dask. Given as an argument, it stands for its result.
Task = Any
_CONNECT_S, _FIRST_WORKER_S = 10, 120


class Workers(Protocol):
    slots: int
    remote: bool

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Task: ...

    def next_done(self) -> Task:
        """Wait for any submitted task to succeed or fail, and return it."""
        ...

    def close(self) -> None: ...


def check_choice(count: int | None, scheduler: str | None) -> None:
    if count is not None and scheduler is not None:
        raise InputError("Give --workers or --scheduler, not both: a cluster has its own workers.")
    if count is not None and count < 1:
        raise InputError(f"--workers {count}: give at least 1.")


@contextmanager
def open_workers(count: int | None = None, scheduler: str | None = None) -> Iterator[Workers]:
    """A Dask scheduler's workers, or else `count` local ones: by default, one for each core."""
    if scheduler is not None:
        workers: Workers = _Cluster(scheduler)
    else:
        count = count or usable_cores()
        workers = _Here() if count == 1 else _Pool(count)
    with closing(workers):
        yield workers


class _Here:
    """One task after another in this process, where a debugger can reach them."""

    slots, remote = 1, False

    def __init__(self) -> None:
        self._waiting: deque[tuple[Task, Callable[..., Any], list[Any]]] = deque()

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Task:
        values = [value.result() if isinstance(value, Future) else value for value in arguments]
        task: Task = Future()
        self._waiting.append((task, function, values))
        return task

    def next_done(self) -> Task:
        task, function, values = self._waiting.popleft()
        return _settle(task, lambda: function(*values))

    def close(self) -> None:
        self._waiting.clear()


class _Pool(_Here):
    def __init__(self, slots: int) -> None:
        super().__init__()
        self.slots = slots
        # A worker that has grown by a few years of forecasts is renewed, and no task is lost.
        warnings.filterwarnings("ignore", "A worker was restarted", UserWarning, "loky")
        self._idle: list[Any] = []
        self._busy: dict[Future[Any], tuple[Task, Any]] = {}

    def next_done(self) -> Task:
        while self._waiting and len(self._busy) < self.slots:
            task, function, values = self._waiting.popleft()
            running, process = self._start(function, values)
            self._busy[running] = task, process
        running = next(iter(wait(self._busy, return_when=FIRST_COMPLETED).done))
        task, process = self._busy.pop(running)
        if isinstance(running.exception(), BrokenExecutor):
            process.shutdown()
            task.set_exception(RuntimeError("its process died, perhaps for lack of memory"))
            return task
        self._idle.append(process)
        return _settle(task, running.result)

    def _start(self, function: Callable[..., Any], values: list[Any]) -> tuple[Future[Any], Any]:
        while self._idle:
            process = self._idle.pop()
            try:
                return process.submit(function, *values), process
            except BrokenExecutor:
                process.shutdown()
        process = new_process()
        return process.submit(function, *values), process

    def close(self) -> None:
        for _, process in self._busy.values():
            process.shutdown(kill_workers=True)
        for process in self._idle:
            process.shutdown()


def _settle(task: Task, outcome: Callable[[], Any]) -> Task:
    try:
        task.set_result(outcome())
    except (Exception, SystemExit) as error:
        task.set_exception(error)
    return task


class _Cluster:
    """Dask moves a dead worker's tasks to the others, and makes again what only it held."""

    remote = True

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                "--scheduler needs Dask. In your clone of pvbess, run: pip install '.[cluster]'"
            ) from None
        try:
            self._client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"--scheduler {address}: no Dask scheduler answers there ({error}). "
                "Give the address that `dask scheduler` printed, as in tcp://127.0.0.1:8786."
            ) from None
        try:
            self._client.wait_for_workers(1, timeout=_FIRST_WORKER_S)
        except TimeoutError:
            self.close()
            raise InputError(
                f"--scheduler {address} has no workers. Start some with `dask worker`."
            ) from None
        self.slots = sum(self._client.nthreads().values())
        self._running = distributed.as_completed(loop=self._client.loop)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Task:
        task = self._client.submit(function, *arguments, pure=False)
        self._running.add(task)
        return task

    def next_done(self) -> Task:
        task = next(self._running)
        # Dask cancels every task when its scheduler goes, and such a task reports no exception.
        if task.cancelled():
            raise RuntimeError(
                "The Dask scheduler was lost or restarted. Finished points are kept: "
                "repeat the command."
            )
        return task

    def close(self) -> None:
        self._client.close()
