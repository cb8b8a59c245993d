from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from controller.plant.battery import Battery
from market.errors import InputError
from simulator.cli.main import main
from simulator.config.loading import load_config
from simulator.results.folder import read_summary
from simulator.studies.system.fleet import Fleet, climb
from simulator.studies.system.foresight import plan_with_foresight
from simulator.studies.system.markov import Chain
from simulator.studies.system.policy import PolicyProgramme, Process, relative_values
from simulator.studies.system.study import system_study
from tests.support import hourly_table

GESKE = Path(__file__).parents[3] / "benchmarks/papers/geske.yaml"
FLEET = Fleet(("base", "peak"), np.array([10.0, 50.0]), np.array([30.0, 5.0]), 1000.0)
IDEAL = {"charge_efficiency": 1, "discharge_efficiency": 1, "soc_min": 0, "soc_max": 1}
SEESAW = {
    "battery": {"energy_mwh": 10, "power_mw": 10, **IDEAL},
    "system": {
        "chain": {"load_mw": [10, 30], "transitions": [[0, 1], [1, 0]]},
        "technologies": [
            {"name": "peak", "cost_per_kw": 5 * 8.76, "cost_per_mwh": 50},
            {"name": "base", "cost_per_kw": 30 * 8.76, "cost_per_mwh": 10},
        ],
        "years": 1,
        "foresight_paths": 1,
    },
}


def random_process(seed, efficiency):
    transitions = np.random.default_rng(seed).dirichlet(np.full(4, 0.7), 4) * 0.98 + 0.005
    battery = Battery(4, 2.5, efficiency, efficiency)
    return Process(Chain(np.array([-1.0, 1, 3, 5]), transitions), battery, 1.0)


def test_merit_order_by_hand():
    load_mw, capacity_mw = np.array([-4.0, 2, 4, 7]), np.array([2.0, 3.0])
    assert FLEET.running_cost(load_mw, capacity_mw) == approx([0, 20, 120, 2170])
    assert FLEET.marginal_cost(load_mw, capacity_mw) == approx([0, 10, 50, 1000])


def test_screening_leaves_the_rarest_load_unserved():
    # Base pays above 62.5 % of the hours, and peak above 5/950 of them.
    load_mw, shares = np.array([3.0, 1, 2, 9]), np.array([0.296, 0.3, 0.4, 0.004])
    assert FLEET.screened(load_mw, shares) == approx([2, 1])


def test_a_load_with_no_uncertainty_is_flattened_with_or_without_foresight():
    # An hour without storage: 10 MW of base, 400, and 20 of peak half the time, 600.
    # With it: 20 MW of base, 800.
    summary = system_study(SEESAW).summary
    for case in (summary, summary["foresight_markov"]):
        assert case["cost_without_storage"] == approx(8.76)
        assert case["cost_with_storage"] == approx(7.008, rel=1e-5)
        assert case["capacity_with_storage_mw"] == approx([20, 0], abs=1e-2)


@given(st.integers(0, 1000), st.sampled_from([1.0, 0.85]), st.integers(0, 3), st.integers(0, 3))
def test_the_lp_agrees_with_value_iteration(seed, efficiency, base_mw, peak_mw):
    process = random_process(seed, efficiency)
    costs = FLEET.running_cost(process.net_load_mw, np.array([base_mw, peak_mw], float))
    mean, shares = PolicyProgramme(process).solve(costs)
    iterated, regret = relative_values(process, costs)
    assert mean == approx(iterated, abs=1e-5)
    assert regret[shares > 1e-9].max() < 1e-5
    assert shares.sum(axis=(1, 2)) == approx(process.chain.stationary(), abs=1e-7)
    assert shares.sum(axis=(0, 1)) @ process.moves == approx(0, abs=1e-7)


@settings(max_examples=15)
@given(st.integers(0, 1000))
def test_the_climb_finds_the_best_of_all_capacities(seed):
    process = random_process(seed, 1.0)
    programme = PolicyProgramme(process)

    def cost(capacity_mw):
        running, _ = programme.solve(FLEET.running_cost(process.net_load_mw, capacity_mw))
        return FLEET.fixed_per_mw_hour @ capacity_mw + running

    best = min(cost(np.array(mix, float)) for mix in product(range(7), repeat=2))
    assert cost(climb(cost, np.zeros(2), 1.0)) == approx(best)


def test_foresight_pays_for_losses_and_gets_no_free_energy():
    # Two hours at 0 MW and one at 10. Base of k fills 2k × 0.5, so k + k = 10 and it runs always.
    plan = plan_with_foresight(
        Fleet(("base",), np.array([10.0]), np.array([30.0]), 1000.0),
        Battery(100, 100, 0.5, 1.0),
        np.array([0.0, 0, 10]),
    )
    assert plan.capacity_mw == approx([5], rel=1e-5)
    assert plan.cost_per_hour == approx(200, rel=1e-5)


def test_the_papers_table_3():
    config = load_config(GESKE, {"data": None, "system.foresight_paths": 0})
    study = system_study(config)
    summary = study.summary
    assert summary["cost_without_storage"] == approx(573_082, rel=0.01)
    assert summary["cost_with_storage"] == approx(556_726, rel=0.01)
    assert summary["saving"] == approx(0.029, abs=0.002)
    assert summary["capacity_with_storage_mw"] == approx([50_000, 0, 0, 20_000, 0])
    assert summary["value_iteration"]["states_that_differ"] == 0
    change = study.tables["policy"].set_index(["load_mw", "stored_mwh"])["change_mwh"]
    # Section IV: a reserve is built even at 60 GW, and spent slowly at the peak.
    assert [change[60_000, 20_000], change[80_000, 100_000]] == [10_000, -10_000]
    assert change[80_000, 250_000] == -30_000


def test_the_command_reads_quarter_hours_and_its_folder_repeats_it(tmp_path, capsys):
    times = pd.date_range("2025-01-01", periods=96 * 4, freq="15min", tz="UTC", name="time")
    columns = {"load_mw": 40.0, "sun_mw": np.where(times.hour % 2, 10.0, 30.0)}
    pd.DataFrame(columns, times).to_csv(tmp_path / "load.csv")
    keys = {"battery": SEESAW["battery"], "data": "load.csv"}
    keys["system"] = SEESAW["system"] | {"chain": None, "renewable_columns": ["sun_mw"]}
    (tmp_path / "c.yaml").write_text(yaml.safe_dump(keys))
    for config, out in (("c.yaml", "a"), ("a/config.yaml", "b")):
        assert main(["study", "system", str(tmp_path / config), "--out", str(tmp_path / out)]) == 0
        summary = read_summary(tmp_path / out)
        assert summary["saving"] == approx(0.2)
        assert summary["foresight_data"]["saving"] == approx(0.2, rel=1e-4)
        assert summary["config"]["period"]["start"] == "2025-01-01"
    printed = capsys.readouterr()
    assert "by 20.0 %" in printed.out
    assert "load of 4 days stands for" in printed.err and "2010" not in printed.err


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"system.chain.transitions": [[0, 0.9], [1, 0]]}, "row 1 of transitions sums to 0.9"),
        ({"system.chain.transitions": [[1, 0], [0, 1]]}, "can never follow"),
        ({"system.chain.transitions": [[1, 0]]}, "2 rows of 2"),
        ({"system.chain.load_mw": [30, 10]}, "must rise"),
        ({"system.chain": None}, "no `data`"),
        ({"system.lost_load_per_mwh": 20}, "must be above"),
        ({"battery.energy_mwh": 0}, "needs a battery"),
        ({"battery.power_mw": 0.02}, "at least 0.03 MW"),
        ({"battery.energy_mwh": 1e9}, "Raise system.step_mw"),
        ({"battery.max_cycles_per_day": 1}, "max_cycles_per_day"),
    ],
)
def test_bad_input_is_named(overrides, message):
    with pytest.raises(InputError, match=message):
        system_study(load_config(SEESAW, overrides))


def test_a_plants_table_is_told_which_key_names_the_load():
    with pytest.raises(InputError, match=r"whole power system.*system\.load_column.*no column"):
        system_study(SEESAW, hourly_table([50] * 48))
