"""Backtests of many variants of a config: each made once, on forecasts that are made once."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple, Self

import pandas as pd

from market.errors import InputError
from simulator.config.loading import ConfigLike, load_config
from simulator.config.plant import PeriodSection
from simulator.config.root import Config
from simulator.data.inputs import Inputs, prepare
from simulator.engine.digests import backtest_key, code_digest, forecast_key
from simulator.engine.strategies import label
from simulator.results.reliability import estimated
from simulator.sweep import tasks
from simulator.sweep.store import Outcomes, Store
from simulator.sweep.workers import Task, Workers, check_choice, open_workers

Settings = Mapping[str, Any]
Period = tuple[date, date]
# Sets of forecasts. A quarter-hourly year's takes a quarter of a gigabyte.
_MOST_KEPT = 5


def _ignore(*_: object) -> None:
    pass


@dataclass(frozen=True)
class Execution:
    """Where points run, and who is told of progress (points done, of how many) and of trouble."""

    workers: int | None = None
    scheduler: str | None = None
    progress: Callable[[int, int], None] = _ignore
    warn: Callable[[str], None] = _ignore


@dataclass
class Variant:
    """One variant: it has `outcomes` by strategy, or else an `error`.

    A `period` stands in for the config's, on the same table.
    """

    settings: Settings
    period: Period | None = None
    config: Config | None = None
    outcomes: Outcomes = field(default_factory=dict)
    error: str = ""
    bad_input: bool = False

    def __str__(self) -> str:
        settings = ", ".join(f"{key}={value}" for key, value in self.settings.items())
        return settings + (" from {} to {}".format(*self.period) if self.period else "")

    def rows(self) -> Iterator[dict[str, Any]]:
        """Its rows of results.csv."""
        for name, outcome in self.outcomes.items():
            figures = {k: v for k, v in outcome.figures.items() if not isinstance(v, Mapping)}
            yield {**self.settings, "strategy": name, **figures}
        if self.error:
            for name in self.config.strategies if self.config else ("",):
                yield {**self.settings, "strategy": label(name), "error": self.error}


class _Job(NamedTuple):
    """A backtest to make, and the points that stand for it."""

    key: str
    config: Config
    table: pd.DataFrame
    points: list[Variant]


class Runner:
    """Keeps finished points in `folder`. Workers start when there is first work for them."""

    def __init__(self, source: ConfigLike, folder: Path, execution: Execution) -> None:
        check_choice(execution.workers, execution.scheduler)
        self.points: list[Variant] = []
        self.counts = {"computed": 0, "reused": 0, "failed": 0, "forecast_sets": 0}
        self._source, self._store, self._execution = source, Store(folder), execution
        self._read: dict[str, Inputs] = {}
        self._data_warnings: dict[str, None] = {}
        self._stack = ExitStack()
        self._workers: Workers | None = None
        self._latest: dict[str, Task] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._latest.clear()
        self._stack.close()

    def inputs(self, config: Config) -> Inputs:
        """Read once for all configs that differ only in the battery or its economics."""
        key = config.model_dump_json(exclude={"battery", "economics"})
        if key not in self._read:
            self._read[key] = prepare(config)
            for warning in self._read[key].warnings:
                if warning not in self._data_warnings:
                    self._data_warnings[warning] = None
                    self._execution.warn(warning)
        return self._read[key]

    def run(
        self, variants: Sequence[Settings], common: Settings, periods: Sequence[Period] = ()
    ) -> list[Variant]:
        """Backtest each variant on top of `common`, and in each of any `periods`.

        One that fails does not stop the others.
        """
        spans: Sequence[Period | None] = periods or [None]
        points = [Variant(settings, span) for settings in variants for span in spans]
        self.points += points
        groups: dict[str, dict[str, _Job]] = {}
        refused = []
        for point in points:
            try:
                self._plan(point, load_config(self._source, {**common, **point.settings}), groups)
            except InputError as error:
                refused.append((point, error))
        if points and len(refused) == len(points):
            raise refused[0][1]
        for point, refusal in refused:
            self._fail([point], refusal)
        self._tell()
        if groups:
            self._compute(deque(groups.items()), keep=min(len(spans), _MOST_KEPT))
        return points

    def record(self) -> dict[str, Any]:
        """For the summary: how the points were come by, and what went wrong in them."""
        outcomes = [pair for point in self.points for pair in point.outcomes.items()]
        notices = [notice for _, outcome in outcomes for notice in outcome.notices]
        fallbacks: dict[str, dict[str, int]] = {}
        for name, outcome in outcomes:
            for reason, count in outcome.figures["fallback_counts"].items():
                most = fallbacks.setdefault(name, {})
                most[reason] = max(most.get(reason, 0), count)
        markets = (point.config.market.model_dump() for point in self.points if point.config)
        return {
            "estimated_income": sorted({name for market in markets for name in estimated(market)}),
            "points": self.counts,
            "failures": [f"{point}: {point.error}" for point in self.points if point.error],
            "most_fallbacks": fallbacks,
            "warnings": list(dict.fromkeys([*self._data_warnings, *notices])),
        }

    def _plan(self, point: Variant, config: Config, groups: dict[str, dict[str, _Job]]) -> None:
        point.config = config
        inputs = self.inputs(config)
        config.site()
        own: dict[str, Any] = {"battery": config.battery}
        own |= {"without_battery": False, "without_limits": False}
        if point.period:
            own["period"] = PeriodSection(start=point.period[0], end=point.period[1])
        resolved = inputs.config.model_copy(update=own)
        key = backtest_key(resolved, inputs.sha256)
        if kept := self._store.get(key):
            point.outcomes = kept
            self.counts["reused"] += 1
        else:
            jobs = groups.setdefault(forecast_key(replace(inputs, config=resolved)), {})
            jobs.setdefault(key, _Job(key, resolved, inputs.table, [])).points.append(point)

    def _compute(self, groups: deque[tuple[str, dict[str, _Job]]], keep: int) -> None:
        """The latest `keep` sets of forecasts stay for the next call."""
        if self._workers is None:
            where = open_workers(self._execution.workers, self._execution.scheduler)
            self._workers = self._stack.enter_context(where)
        workers = self._workers
        code = code_digest() if workers.remote else None
        # While the only set of forecasts is made, no other worker has anything to do.
        cores = workers.slots if len(groups) == 1 and not workers.remote else 1
        forecasting: dict[Task, tuple[str, list[_Job]]] = {}
        testing: dict[Task, _Job] = {}

        def start(jobs: Sequence[_Job], shared: Task) -> None:
            for job in jobs:
                testing[workers.submit(tasks.backtest_variant, job.config, shared, code)] = job

        while groups or forecasting or testing:
            # Forecasts are large, so a new set is begun only when workers would soon stand idle.
            while groups and len(forecasting) + len(testing) < 2 * workers.slots:
                key, by_key = groups.popleft()
                jobs = list(by_key.values())
                if key in self._latest:
                    start(jobs, self._latest[key])
                else:
                    task = workers.submit(
                        tasks.shared_forecasts, jobs[0].config, jobs[0].table, code, cores
                    )
                    forecasting[task] = key, jobs
            task = workers.next_done()
            if task in testing:
                self._finish(testing.pop(task), task)
            else:
                key, jobs = forecasting.pop(task)
                if error := task.exception():
                    self._fail([point for job in jobs for point in job.points], error)
                else:
                    self._latest = dict([*self._latest.items(), (key, task)][-keep:])
                    self.counts["forecast_sets"] += 1
                    start(jobs, task)
            self._tell()

    def _finish(self, job: _Job, task: Task) -> None:
        try:
            outcomes = task.result()
        except (Exception, SystemExit) as error:
            self._fail(job.points, error)
            return
        self._store.put(job.key, outcomes)
        self.counts["computed"] += len(job.points)
        for point in job.points:
            point.outcomes = outcomes

    def _fail(self, points: Sequence[Variant], error: BaseException) -> None:
        for point in points:
            point.bad_input = isinstance(error, InputError)
            point.error = str(error) if point.bad_input else f"{type(error).__name__}: {error}"
            self.counts["failed"] += 1
            self._execution.warn(f"{point} failed: {point.error}")

    def _tell(self) -> None:
        done = self.counts["computed"] + self.counts["reused"] + self.counts["failed"]
        self._execution.progress(done, len(self.points))


def require_any(points: Sequence[Variant]) -> None:
    """With nothing to show, stop before an earlier result is replaced."""
    if not any(point.outcomes for point in points):
        require_all(points)


def require_all(points: Sequence[Variant]) -> None:
    for point in points:
        if point.error:
            raise (InputError if point.bad_input else RuntimeError)(point.error)


def results_table(rows: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """The rows of results.csv, with `error` last and always there."""
    frame = pd.DataFrame(rows)
    errors = frame.pop("error").fillna("") if "error" in frame else ""
    return frame.assign(error=errors)
