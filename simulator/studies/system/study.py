"""What storage saves a power system whose load is uncertain (Geske and Green)."""

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from controller.plant.battery import Battery
from market.arrays import Floats, Ints
from market.errors import InputError
from simulator.config.loading import ConfigLike, load_config
from simulator.config.root import Config
from simulator.config.studies import SystemSection
from simulator.data.inputs import Inputs, prepare
from simulator.finance.discounting import DAYS_PER_YEAR
from simulator.results.result import Result
from simulator.studies.battery import empty_battery
from simulator.studies.system.fleet import Fleet, climb
from simulator.studies.system.foresight import plan_with_foresight
from simulator.studies.system.markov import Chain
from simulator.studies.system.policy import PolicyProgramme, Process, relative_values

HOURS_PER_YEAR = round(24 * DAYS_PER_YEAR)
MOST_STATES = 2000
MOST_YEARS = 10
# Of the peak load. What less power saves is lost in the solvers' tolerance.
_LEAST_POWER = 0.001
_SEEN = 1e-12  # A smaller share of the hours is the solver's rounding.


def system_study(config: ConfigLike, table: pd.DataFrame | None = None) -> Result:
    """The cheapest power system with and without the battery, under uncertainty and foresight."""
    config = load_config(config)
    section, battery = config.system, empty_battery(config)
    fleet = _fleet(section)
    inputs, record_mw = _residual_load(config, table)
    chain, step_mw = _chain(section, record_mw)
    process = _process(chain, battery, step_mw)
    random = np.random.default_rng(config.seed)
    paths = [chain.sample(HOURS_PER_YEAR, random) for _ in range(max(section.foresight_paths, 1))]

    uncertain, policy = _under_uncertainty(process, fleet, step_mw)
    cases = {"stochastic": uncertain}
    if section.foresight_paths:
        loads_mw = [chain.load_mw[path] for path in paths]
        cases["foresight_markov"], stored_mwh = _with_foresight(fleet, battery, loads_mw)
        policy["foresight_share"] = _occupancy(process, np.concatenate(paths), stored_mwh)
    if record_mw is not None:
        cases["foresight_data"], _ = _with_foresight(fleet, battery, [record_mw])
    for case in cases.values():
        case["saving"] = 1 - case["cost_with_storage"] / (case["cost_without_storage"] or math.nan)
        for key in ("cost_without_storage", "cost_with_storage"):
            case[key] *= section.years * HOURS_PER_YEAR / 1e6

    figures = cases.pop("stochastic") | cases
    figures |= {"technologies": fleet.names, "step_mw": step_mw, "step_mwh": process.step_mwh}
    figures["chain"] = chain._asdict() | {"stationary": chain.stationary()}
    loads = {"markov_mw": pd.Series(chain.load_mw[paths[0]])}
    if record_mw is not None:
        loads["data_mw"] = pd.Series(record_mw)
    tables = {"policy": policy, "load": pd.DataFrame(loads)}
    return Result("system", inputs or config, figures, tables)


def _fleet(section: SystemSection) -> Fleet:
    kinds = sorted(section.technologies, key=lambda kind: kind.cost_per_mwh)
    return Fleet(
        tuple(kind.name for kind in kinds),
        np.array([kind.cost_per_mwh for kind in kinds]),
        np.array([kind.cost_per_kw for kind in kinds]) * 1000 / (section.years * HOURS_PER_YEAR),
        section.value_of_lost_load,
    )


def _residual_load(
    config: Config, table: pd.DataFrame | None
) -> tuple[Inputs | None, Floats | None]:
    """Load less renewables, as hourly means."""
    section = config.system
    if section.chain and table is None and config.data is None and not config.synthetic:
        return None, None
    needs = (section.load_column, *section.renewable_columns)
    try:
        inputs = prepare(config, table, needs=needs, history_days=0)
    except InputError as error:
        if f"no column {section.load_column};" not in str(error):
            raise
        raise InputError(
            f"This study is of a whole power system: name its load in system.load_column. {error}"
        ) from None
    load_mw, *renewables_mw = (inputs.record.values(column, inputs.rows) for column in needs)
    per_hour = round(1 / inputs.timeline.step_h)
    hours = len(load_mw) // per_hour
    if hours > MOST_YEARS * 8784:
        raise InputError(f"The period is over {MOST_YEARS} years long. Shorten it.")
    residual_mw = (load_mw - sum(renewables_mw))[: hours * per_hour]
    return inputs, residual_mw.reshape(hours, per_hour).mean(axis=1)


def _chain(section: SystemSection, record_mw: Floats | None) -> tuple[Chain, float]:
    if section.chain is None:
        assert record_mw is not None
        if record_mw.max() <= 0:
            raise InputError("The residual load is never above zero. Check system.load_column.")
        span_mw = float(max(np.ptp(record_mw), record_mw.max() / 10))
        step_mw = section.step_mw or _round_step(span_mw / 8)
        if np.ptp(record_mw) > 200 * step_mw:
            raise InputError("system.step_mw cuts the load into over 200 states. Raise it.")
        return Chain.estimate(record_mw, step_mw), step_mw
    load_mw, transitions = np.array(section.chain.load_mw), np.array(section.chain.transitions)
    if connected_components(transitions, connection="strong")[0] > 1:
        raise InputError(
            "system.chain: some loads can never follow others, so the long run depends on the "
            "start. Remove those states, or give them a way in and out."
        )
    chain = Chain(load_mw, transitions / transitions.sum(axis=1, keepdims=True))
    return chain, section.step_mw or float(np.diff(load_mw).min())


def _round_step(most_mw: float) -> float:
    """The largest of 1, 2, 5, 10, 20, ... that is no more than `most_mw`."""
    decade = 10.0 ** math.floor(math.log10(most_mw))
    return max(factor * decade for factor in (1, 2, 5) if factor * decade <= most_mw * (1 + 1e-9))


def _process(chain: Chain, battery: Battery, step_mw: float) -> Process:
    """Storage moves in load steps, split towards ten levels and four moves each way."""
    if battery.power_mw < _LEAST_POWER * (peak_mw := chain.load_mw.max()):
        raise InputError(
            f"{battery.power_mw:g} MW of storage is too little to tell beside a load of "
            f"{peak_mw:,.0f} MW. Set battery.power_mw and energy_mwh to all of the system's "
            f"storage, at least {_LEAST_POWER * peak_mw:,g} MW."
        )
    charge_mwh = min(battery.power_mw * battery.charge_efficiency, battery.usable_mwh)
    wanted = math.ceil(step_mw / min(battery.usable_mwh / 10, charge_mwh / 4) - 1e-9)
    affordable = int((MOST_STATES // len(chain.load_mw) - 1) * step_mw / battery.usable_mwh)
    splits = min(wanted, affordable)
    if splits * charge_mwh < step_mw * (1 - 1e-9):
        raise InputError(
            f"Loads times storage levels would make over {MOST_STATES:,} states. Raise "
            f"system.step_mw (now {step_mw:g}), or study a store with fewer hours of energy."
        )
    return Process(chain, battery, step_mw / splits)


def _under_uncertainty(
    process: Process, fleet: Fleet, step_mw: float
) -> tuple[dict[str, Any], pd.DataFrame]:
    """Costs are of one mean hour."""
    load_mw, stationary = process.chain.load_mw, process.chain.stationary()
    alone, alone_mw = fleet.cost_without_storage(load_mw, stationary)
    programme = PolicyProgramme(process)

    def cost(capacity_mw: Floats) -> float:
        running, _ = programme.solve(fleet.running_cost(process.net_load_mw, capacity_mw))
        return float(fleet.fixed_per_mw_hour @ capacity_mw) + running

    capacity_mw = climb(cost, alone_mw, step_mw)
    if process.step_mwh < step_mw:
        capacity_mw = climb(cost, capacity_mw, process.step_mwh)
    costs = fleet.running_cost(process.net_load_mw, capacity_mw)
    running, shares = programme.solve(costs)
    iterated, regret = relative_values(process, costs)
    short_mw = (process.net_load_mw - capacity_mw.sum()).clip(0)
    figures = {
        "cost_without_storage": alone,
        "cost_with_storage": float(fleet.fixed_per_mw_hour @ capacity_mw) + running,
        "capacity_without_storage_mw": alone_mw,
        "capacity_with_storage_mw": capacity_mw,
        "lost_mwh_per_year": {
            "without_storage": HOURS_PER_YEAR * stationary @ (load_mw - alone_mw.sum()).clip(0),
            "with_storage": HOURS_PER_YEAR * np.sum(shares.sum(axis=1) * short_mw),
        },
        "value_iteration": {
            "cost_gap": abs(iterated - running) / (running or 1),
            "states_visited": int((shares.sum(axis=2) > _SEEN).sum()),
            "states_that_differ": int(((shares > _SEEN) & (regret > 1e-7 * running)).any(2).sum()),
        },
    }
    return figures, _policy(process, fleet, capacity_mw, shares, regret)


def _policy(
    process: Process, fleet: Fleet, capacity_mw: Floats, shares: Floats, regret: Floats
) -> pd.DataFrame:
    """A row a state. Eq. 16 has no move for states never visited; value iteration gives theirs."""
    visits = shares.sum(axis=2)
    move = np.where(visits > _SEEN, shares.argmax(axis=2), regret.argmin(axis=2)).ravel()
    load, level = np.indices(visits.shape).reshape(2, -1)
    net_mw = process.net_load_mw[load, move]
    return pd.DataFrame(
        {
            "load_mw": process.chain.load_mw[load],
            "stored_mwh": level * process.step_mwh,
            "change_mwh": process.moves[move] * process.step_mwh,
            "generation_mw": net_mw.clip(0, capacity_mw.sum()),
            "lost_mw": (net_mw - capacity_mw.sum()).clip(0),
            "marginal_cost": fleet.marginal_cost(net_mw, capacity_mw),
            "share": visits.ravel(),
        }
    )


def _with_foresight(
    fleet: Fleet, battery: Battery, loads_mw: list[Floats]
) -> tuple[dict[str, Any], Floats]:
    """Means over paths that each have their own capacities, and all their hours' stored energy."""
    alone = [fleet.cost_without_storage(mw, np.full(len(mw), 1 / len(mw))) for mw in loads_mw]
    plans = [plan_with_foresight(fleet, battery, load_mw) for load_mw in loads_mw]
    figures = {
        "cost_without_storage": float(np.mean([cost for cost, _ in alone])),
        "cost_with_storage": float(np.mean([plan.cost_per_hour for plan in plans])),
        "capacity_without_storage_mw": np.mean([mw for _, mw in alone], axis=0),
        "capacity_with_storage_mw": np.mean([plan.capacity_mw for plan in plans], axis=0).round(3),
    }
    return figures, np.concatenate([plan.stored_mwh for plan in plans])


def _occupancy(process: Process, states: Ints, stored_mwh: Floats) -> Floats:
    levels = np.rint(stored_mwh / process.step_mwh).astype(int).clip(0, process.levels - 1)
    size = len(process.chain.load_mw) * process.levels
    return np.bincount(states * process.levels + levels, minlength=size) / len(states)
