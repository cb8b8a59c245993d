"""A backtest: every strategy of a config through the same days, on the same forecasts."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from datetime import date
from functools import cache, partial
from time import perf_counter
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from controller.strategy import Strategy
from market.calendar import DAY, days
from market.errors import InputError
from market.known import LIMITS, Record
from market.table import LOAD
from market.tariff import Tariff
from simulator.config.loading import ConfigLike, load_config
from simulator.config.root import Config
from simulator.data.inputs import Inputs, prepare
from simulator.engine import accounts
from simulator.engine.ahead import forecasts_ahead
from simulator.engine.desk import Desk
from simulator.engine.forecasts import Forecasts, Part, forecast_settings
from simulator.engine.loop import run_events
from simulator.engine.processes import usable_cores
from simulator.engine.recorded import RecordedWorld, SimulatedPlant
from simulator.engine.strategies import label, oracle, strategy_named
from simulator.engine.terminals import Terminals
from simulator.results.confidence import Days, confidence
from simulator.results.reliability import opening_caution
from simulator.results.result import Result

_NAME = re.compile(r"\w[\w .-]{0,63}(?<![ .])")
_CAUTIOUS = "<S5 without deliberate imbalance>"
_TWIN = "<{} without the battery>"
WITHOUT_BATTERY = "without_battery"


class Backtest:
    """Can be advanced in stages, and pickled between them, with the same result as in one go."""

    def __init__(
        self,
        inputs: Inputs,
        forecasts: Forecasts | None = None,
        own: Mapping[str, Strategy] | None = None,
    ) -> None:
        config = inputs.config
        self._inputs, self._forecasts = inputs, forecasts or Forecasts(forecast_settings(config))
        self._traders: dict[str, tuple[Desk, SimulatedPlant]] = {}
        self._tariffs: dict[str, Tariff] = {}
        for keys, strategies in ((config, _line_up(inputs, own or {})), *_twins(inputs, own or {})):
            site, terminals = keys.site(), cache(partial(Terminals, keys))
            for name, strategy in strategies.items():
                models = self._forecasts.models(strategy.paper_forecasts)
                desk = Desk(name, strategy, site, keys.market.ticks, models, terminals(models))
                self._traders[name] = desk, SimulatedPlant(site, inputs.record, inputs.rows)
                self._tariffs[name] = keys.tariff()
        self._reached: int | None = None
        self._seconds = self._ahead_seconds = 0.0

    def advance(
        self, until: int | None = None, progress: Callable[[int, int], None] | None = None
    ) -> None:
        """Run up to an instant, or to the end. `progress` is told the days done and in all."""
        inputs, started = self._inputs, perf_counter()
        first, last = inputs.first_day, inputs.last_day

        whole = self._reached is None and until is None
        cores = usable_cores() if whole and not self._forecasts.keep else 1
        ahead = forecasts_ahead(inputs, self._forecasts, _parts(inputs), cores)

        def wait_for(day: date) -> None:
            begun = perf_counter()
            made_up_to(day)
            self._ahead_seconds += perf_counter() - begun

        def day_done(day: date) -> None:
            wait_for(day + 2 * DAY)
            if progress:
                progress((day - first).days + 1, (last - first).days + 1)

        # The matrices are small, and one thread gives the same bytes on any number of cores.
        with threadpool_limits(1), ahead as made_up_to:
            wait_for(first + DAY)
            run_events(
                inputs.timeline,
                inputs.config.stages(),
                (first, last),
                RecordedWorld(inputs.record),
                list(self._traders.values()),
                since=self._reached,
                until=until,
                day_done=day_done,
            )
        self._reached = until
        self._seconds += perf_counter() - started

    def result(self) -> Result:
        inputs, config = self._inputs, self._inputs.config
        timeline, ledgers, totals, daily = inputs.timeline, {}, {}, {}
        for name, (desk, plant) in self._traders.items():
            battery = desk.site.battery
            ledgers[name] = accounts.ledger(
                inputs.record,
                inputs.rows,
                config.markets(),
                plant.offers,
                plant.deliveries,
                battery,
                self._tariffs[name],
            )
            totals[name] = accounts.totals(ledgers[name], battery, timeline.step_h, desk.fallbacks)
            wear = totals[name]["ageing_cost"]
            daily[name] = Days.of(inputs, ledgers[name], battery.initial_mwh, wear)
        shown = {name: pair for name, pair in self._traders.items() if _NAME.fullmatch(name)}
        twins = {name: twin for name in shown if (twin := _TWIN.format(name)) in totals}
        if (benchmark := totals.get("S0")) and not config.retail:
            for name in shown:
                totals[name] |= accounts.against(totals[name], benchmark)
        if cautious := totals.get(_CAUTIOUS):
            totals["S5"]["deliberate_imbalance_gain"] = (
                totals["S5"]["net_with_premium"] - cautious["net_with_premium"]
            )
        desks = [desk for desk, _ in self._traders.values()]
        seconds = {stage: sum(desk.seconds[stage] for desk in desks) for stage in desks[0].seconds}
        seconds["forecast"] += self._ahead_seconds
        used = [desk.models for desk in desks if desk.used_forecasts]
        change_mwh = min(totals[name]["stored_change_mwh"] for name in shown)
        figures = {
            "strategies": {name: totals[name] for name in shown},
            WITHOUT_BATTERY: {name: totals[twin] for name, twin in twins.items()},
            "confidence": confidence(
                inputs,
                {name: daily[name] for name in shown},
                {name: daily[twin] for name, twin in twins.items()},
            ),
            "seconds": seconds | {"total": self._seconds},
            "warnings": [
                *inputs.warnings,
                *opening_caution(change_mwh, config.battery.energy_mwh),
                *missed_endings(config, {name: ledgers[name] for name in shown}),
            ],
        }
        tables: dict[str, pd.DataFrame] = {}
        failures = {}
        for name, (desk, plant) in shown.items():
            tables |= accounts.tables(name, ledgers[name], timeline, config.stages(), plant.offers)
            for instant, data in desk.failures.items():
                failures[f"{name}/failed-{pd.Timestamp(instant, unit='s'):%Y%m%dT%H%MZ}"] = data
        if models := min(used, key=lambda models: models.paper, default=None):
            figures["forecast_models"] = dict(zip(("power", "price"), models.names, strict=True))
            tables["forecasts"] = models.issued(inputs)
        decimals = accounts.decimals(tables)
        for name, twin in twins.items():
            path = f"{name}/{WITHOUT_BATTERY}"
            tables[path], decimals[path] = ledgers[twin], decimals[f"{name}/ledger"]
        return Result("run", inputs, figures, tables, decimals, failures)


def backtest(
    config: ConfigLike,
    table: pd.DataFrame | None = None,
    *,
    own: Mapping[str, Strategy] | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Result:
    """Backtest the config's strategies, and your `own` by name, on `table` or the config's data."""
    return simulate(prepare(load_config(config, overrides), table), own=own)


def simulate(
    inputs: Inputs,
    forecasts: Forecasts | None = None,
    progress: Callable[[int, int], None] | None = None,
    own: Mapping[str, Strategy] | None = None,
) -> Result:
    """Run the config's strategies, and any of the user's `own`, over the whole period."""
    run = Backtest(inputs, forecasts, own)
    run.advance(progress=progress)
    result = run.result()
    if inputs.config.without_limits and (costs := dict(_limit_costs(result, inputs, own))):
        return replace(result, figures={**result.figures, "limit_costs": costs})
    return result


def _limit_costs(
    result: Result, inputs: Inputs, own: Mapping[str, Strategy] | None
) -> Iterator[tuple[str, dict[str, float]]]:
    """For each column of grid limits that binds: by strategy, what more it nets without that."""
    site, record = inputs.config.site(), inputs.record
    keys = {"without_battery": False, "without_limits": False}
    for column in (column for column in LIMITS if column in record.columns):
        usual_mw = site.export_limit_mw if column.startswith("export") else site.import_limit_mw
        if (record.values(column, inputs.rows) < usual_mw).any():
            table = record.table(range(len(inputs.table))).drop(columns=column)
            free = replace(
                inputs,
                config=inputs.config.model_copy(update=keys),
                table=inputs.table.drop(columns=column),
                record=Record(table, record.timeline, record.publications),
            )
            nets = (it.figures["strategies"] for it in (simulate(free, own=own), result))
            lifted, bound = ({n: f["net_with_premium"] for n, f in it.items()} for it in nets)
            yield column, {name: lifted[name] - bound[name] for name in bound}


def make_forecasts(inputs: Inputs, cores: int = 1) -> Forecasts:
    """Compute now all that the config's strategies will need and that no battery changes."""
    config, timeline = inputs.config, inputs.timeline
    calendar, forecasts = timeline.calendar, Forecasts(forecast_settings(config), keep=True)
    names = [name for name in config.strategies if name != "oracle"]
    names *= not config.retail  # A retail tariff has no gates.
    families = {forecasts.models(strategy_named(name, config).paper_forecasts) for name in names}
    parts = _parts(inputs)
    with threadpool_limits(1), forecasts_ahead(inputs, forecasts, parts, cores) as made_up_to:
        for day in days(inputs.first_day, inputs.last_day):
            made_up_to(day + DAY)
            for part in parts:
                forecasts.models(part.paper).prepare(part.kind, inputs.record, day)
            at_gate = inputs.record.as_of(calendar.gate(day))
            for models in families:
                if config.controller.terminal == "sdp" and any(":" in name for name in names):
                    models.trees.warm(inputs.record.as_of(calendar.results(day)), day)
                models.outlook(at_gate, day, at_gate=True)
                every_row = models.forecaster.reissues and names != ["S0"]
                rows = timeline.rows(day)
                for row in rows if every_row else (rows[0], rows[-1]):
                    known = inputs.record.as_of(timeline.start(row))
                    cleared = day < inputs.last_day and known.now >= calendar.results(day + DAY)
                    models.outlook(known, day + cleared * DAY, at_gate=False)
        if Part("markets", False) in parts:
            # The first and the last decisions look a little beyond the period.
            for day in (inputs.first_day - 2 * DAY, inputs.first_day - DAY, inputs.last_day + DAY):
                forecasts.models().prepare("markets", inputs.record, day)
    return forecasts.finished()


def _parts(inputs: Inputs) -> list[Part]:
    """The forecasts that the built-in strategies will ask for. What a user's needs is unknown."""
    config, named = inputs.config, set(inputs.config.strategies)
    parts = [Part("load", False)] * (LOAD in inputs.table and "S5" in named)
    if config.retail:
        return parts + [Part("power", False)] * bool(parts and config.site().capacity_mw)
    for paper, names in ((True, named & {"S0", "S1", "S2", "S3", "S4"}), (False, named & {"S5"})):
        if names:
            parts += [Part("price", paper), Part("power", paper), Part("scenarios", paper)]
        if config.controller.terminal == "sdp" and names - {"S0", "S1"}:
            parts.append(Part("trees", paper))
    if "S5" in named and config.markets().further:
        parts.append(Part("markets", False))
    return parts


def _line_up(inputs: Inputs, own: Mapping[str, Strategy]) -> dict[str, Strategy]:
    """The strategies by label, and a hidden twin of S5 where its deliberate gain is to be told."""
    config = inputs.config
    strategies: dict[str, Strategy] = {}
    config.require_timezone()
    named = [
        (label(name), oracle(inputs) if name == "oracle" else strategy_named(name, config))
        for name in config.strategies
    ]
    for name, strategy in (*named, *own.items()):
        if not _NAME.fullmatch(name) or name.lower() in map(str.lower, strategies):
            raise InputError(
                f"Strategy name '{name}' is used twice, or cannot name a folder. "
                "Use letters, digits, spaces, dots and hyphens."
            )
        strategies[name] = strategy
    if config.market.deliberate_imbalance and "S5" in config.strategies:
        cautious = load_config(config, {"market.deliberate_imbalance": False})
        strategies[_CAUTIOUS] = strategy_named("S5", cautious)
    return strategies


def _twins(
    inputs: Inputs, own: Mapping[str, Strategy]
) -> Iterator[tuple[Config, dict[str, Strategy]]]:
    """If asked for: the site with no battery, and the strategies that would have used it."""
    config = inputs.config
    has_more = config.site().capacity_mw or LOAD in inputs.table
    if config.without_battery and config.battery.energy_mwh and has_more:
        bare = load_config(config, {"battery.energy_mwh": 0, "battery.power_mw": 0})
        names = [name for name in config.strategies if name not in ("S0", "oracle")]
        strategies = {label(name): strategy_named(name, bare) for name in names} | dict(own)
        yield bare, {_TWIN.format(name): strategy for name, strategy in strategies.items()}


def missed_endings(config: Config, ledgers: Mapping[str, pd.DataFrame]) -> Iterator[str]:
    battery = config.battery
    if battery.soc_final is not None and battery.energy_mwh:
        for name, ledger in ledgers.items():
            reached = ledger["stored_mwh"].iloc[-1] / battery.energy_mwh
            if abs(reached - battery.soc_final) > 1e-3:
                yield (
                    f"{name} ends at a state of charge of {reached:.1%}, "
                    f"not the {battery.soc_final:.1%} of battery.soc_final."
                )
