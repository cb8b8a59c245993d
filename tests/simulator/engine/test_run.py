import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pvbess
from simulator.cli.main import main
from simulator.engine.backtest import Forecasts, make_forecasts, simulate
from simulator.engine.forecasts import forecast_settings
from simulator.engine.terminals import Terminals
from simulator.results.folder import result_folder
from tests.support import SYNTHETIC, backtest, hourly_table, synthetic_inputs

SHORT = ["--set", "period.end=2025-05-02"]


def contents(folder):
    return {str(p.relative_to(folder)): p.read_bytes() for p in folder.rglob("*.csv")}


def audit(shared, config, out):
    command = [sys.executable, shared / "tools" / "audit.py", config, out]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_demo_is_labelled_and_its_kept_config_repeats_it_to_the_byte(tmp_path, capsys):
    first, second = tmp_path / "first", tmp_path / "second"
    assert main(["run", *SHORT, "--out", str(first)]) == 0
    assert "SYNTHETIC" in capsys.readouterr().out
    assert main(["run", str(first / "config.yaml"), "--out", str(second)]) == 0
    assert len(contents(first)) == 2 * 7 + 5 + 2
    assert contents(first) == contents(second)
    summaries = [json.loads((folder / "summary.json").read_text()) for folder in (first, second)]
    assert summaries[0]["input_sha256"] == summaries[1]["input_sha256"]
    assert summaries[1]["synthetic"]


def test_the_papers_case_passes_the_audit_with_the_papers_order(shared, tmp_path):
    config = shared / "cases" / "fr_paper.yaml"
    names = "strategies=[S0, S1, S2, S3, S4, S5, oracle]"
    assert main(["run", str(config), "--set", names, "--out", str(tmp_path)]) == 0
    shares = {
        line.split(":")[0]: float(line.split()[-1])
        for line in audit(shared, config, tmp_path).splitlines()
    }
    figures = json.loads((tmp_path / "summary.json").read_text())["strategies"]
    assert min(figures["S1"]["error_reduction_pct"], figures["S1"]["penalty_reduction_pct"]) > 0
    assert max(shares["S0"], shares["S1"], shares["S2"]) < min(shares["S3"], shares["S4"])
    assert max(shares["S3"], shares["S4"]) < shares["S5"] < 0.98 < shares["oracle"] < 1.02


def test_long_products_tight_limits_ticks_and_a_clock_change_pass_the_audit(shared, tmp_path):
    days = {"period": {"start": "2025-03-29", "end": "2025-03-30"}}
    table = synthetic_inputs(days | {"market.product_minutes": 15}).table
    awkward = {"market.product_minutes": 60, "market.volume_tick_mw": 0.1, "battery.soc_initial": 0}
    awkward |= {
        "plant.export_limit_mw": 2.55,
        "plant.import_limit_mw": 1,
        "battery.grid_charging": True,
    }
    awkward |= {"strategies": "S0,S1,S2,S3,S4,S5,oracle", "market.premium.per_mwh": 15}
    pvbess.backtest(SYNTHETIC | days, table, overrides=awkward).write(tmp_path)
    assert audit(shared, tmp_path / "config.yaml", tmp_path).count(": ok") == 7


def test_a_summary_worked_by_hand():
    # It stores part of the 2 MWh made at a price of 10, and sells that at 100.
    table = hourly_table([10, 100, *[1] * 22], [2, *[0] * 23])
    wear = {"battery.cost_per_kwh": 100, "battery.cycle_life": 1000, "battery.depth_exponent": 2}
    result = backtest(
        table,
        wear | {"battery.grid_charging": False, "battery.power_mw": 1, "market.premium.per_mwh": 5},
    )
    figures, x = result.summary["strategies"]["oracle"], 0.9
    # A cycle of x MWh costs 50 x², so the best x makes 100 x equal the spread of 90.
    assert figures["full_cycles"] == pytest.approx(x / 2, abs=0.06)
    x = 2 * figures["full_cycles"]
    assert figures["revenue"] == pytest.approx(10 * (2 - x) + 100 * x, abs=1e-2)
    assert figures["ageing_cost"] == pytest.approx(50 * x**2)
    assert figures["net_with_premium"] - figures["net"] == pytest.approx(2 * 5)
    assert figures["expected_life_years"] == pytest.approx(1000 / (x / 2) ** 2 / 365)


class Wild:
    def __init__(self, seed):
        self.random = np.random.default_rng(seed)

    def numbers(self, count):
        return self.random.normal(0, 1, count) * self.random.choice([1, 5, 1e9], count)

    def bid(self, situation):
        return pvbess.Offer([pvbess.Curve([0, 50], np.sort(self.numbers(2))) for _ in range(24)])

    def command(self, situation):
        odd = self.random.choice([1, np.inf, np.nan], 5, p=[0.9, 0.08, 0.02])
        return pvbess.Command(*(self.numbers(5) * odd))


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.booleans())
def test_no_strategy_however_wild_breaks_a_limit(seed, grid_charging):
    wild, random = Wild(seed), np.random.default_rng(seed)
    table = hourly_table(random.normal(30, 40, 72), random.uniform(-3, 5, 72).clip(0))
    site = {
        "plant.export_limit_mw": 3,
        "plant.import_limit_mw": 0.5,
        "battery.grid_charging": grid_charging,
    }
    result = backtest(
        table, site | {"battery.charge_efficiency": 0.8}, {"wild": pvbess.Strategy(wild, wild)}
    )
    ledger, slack = result.ledgers["wild"], 1e-9
    flow = ledger["battery_mwh"]
    assert flow.abs().max() <= 1 + slack
    assert ledger["stored_mwh"].between(-slack, 2 + slack).all()
    assert ledger["stored_mwh"].to_numpy() == pytest.approx(
        -np.where(flow > 0, flow, 0.8 * flow).cumsum()
    )
    assert ledger["delivered_mwh"].between(-0.5 * grid_charging - slack, 3 + slack).all()
    assert ledger["bid_mwh"].between(-0.5, 3).all()
    assert ledger["curtailed_mwh"].between(0, ledger["available_mwh"]).all()
    assert (
        result.summary["strategies"]["wild"]["fallback_counts"]["bid cut to the grid's limits"] == 3
    )


def test_forecasts_made_beforehand_change_nothing():
    inputs = synthetic_inputs({"strategies": "S2,S5"})
    shared_forecasts, alone = simulate(inputs, make_forecasts(inputs)), simulate(inputs)
    for name, ledger in alone.ledgers.items():
        pd.testing.assert_frame_equal(ledger, shared_forecasts.ledgers[name], check_exact=True)


def test_the_deliberate_gain_is_the_difference_from_a_run_without_it():
    cautious, bold = (
        simulate(synthetic_inputs({"strategies": "S5", "market.deliberate_imbalance": allowed}))
        .table()
        .loc["S5"]
        for allowed in (False, True)
    )
    assert bold["deliberate_imbalance_gain"] == pytest.approx(bold["net"] - cautious["net"])
    assert bold["net"] != cautious["net"]


def test_with_no_history_every_strategy_runs_and_says_what_it_fell_back_on():
    table = synthetic_inputs().table.loc["2025-04-30 22:00":]
    result = simulate(synthetic_inputs({"strategies": "S0,S4,S5"}, table))
    assert (result.table()["fallbacks"] >= 3).all()


def test_a_plug_in_by_module_and_name(tmp_path, monkeypatch):
    (tmp_path / "my_plan.py").write_text(
        "import pvbess\n"
        "class Flat:\n"
        "    def bid(self, situation): return pvbess.Offer([pvbess.Curve.fixed(1)] * 24)\n"
        "    def command(self, situation): return pvbess.Command()\n"
        "flat = pvbess.Strategy(Flat(), Flat())\n"
    )
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    assert main(["run", *SHORT, "--strategy", "my_plan:flat"]) == 0
    assert set(pd.read_csv("out/flat/ledger.csv")["bid_mwh"]) == {1}
    assert main(["run", *SHORT, "--strategy", "my_plan:absent"]) == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.yaml"], "absent.yaml"),
        (["--set", "plant.capacty_mw=1"], "plant.capacity_mw"),
        (["--out", "notes/x"], "is a file"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(
    arguments, message, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    Path("notes").write_text("mine")
    assert main(["run", *arguments]) == 2
    assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["notes"]


def test_a_new_result_replaces_the_old_one_and_nothing_else(tmp_path):
    run = ["run", *SHORT, "--out", str(tmp_path), "--strategy"]
    (tmp_path / "config.yaml").write_text("mine")
    assert main([*run, "oracle"]) == 2
    (tmp_path / "config.yaml").rename(tmp_path / "notes.txt")
    assert main([*run, "oracle"]) == main([*run, "S0"]) == 0
    assert not (tmp_path / "oracle").exists()
    before = contents(tmp_path)
    with pytest.raises(KeyboardInterrupt), result_folder(tmp_path) as folder:
        (folder / "table.csv").write_text("half")
        raise KeyboardInterrupt
    assert contents(tmp_path) == before
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_help_loads_nothing_heavy():
    code = (
        "import sys, simulator.cli.main; print({'pandas', 'numba', 'pydantic'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "set()"


def test_no_file_of_the_users_is_overwritten_whatever_its_name(tmp_path):
    (tmp_path / "forecasts.csv").write_text("mine")
    assert main(["run", *SHORT, "--out", str(tmp_path), "--strategy", "S0"]) == 2
    assert contents(tmp_path) == {"forecasts.csv": b"mine"}


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"market.price_scale": 2}, "day-ahead prices are multiplied by 2"),
        ({"market.spread_scale": 0}, "forecast errors cost nothing"),
        ({"plant.import_limit_mw": 0}, "grid_charging has no effect"),
        ({"plant.export_limit_mw": 0}, "Nothing can be exported"),
        ({"battery.soc_initial": 1}, "2 MWh of the opening charge was sold"),
    ],
)
def test_what_changes_the_meaning_of_a_figure_is_said(overrides, words):
    assert words in " ".join(backtest(hourly_table([50] * 24), overrides).summary["warnings"])


def test_s5_counts_an_assumed_cost_of_imbalance_as_a_fallback():
    late = {"strategies": "S5", "market.imbalance_delay_hours": 1488, "period.end": "2025-05-01"}
    table = synthetic_inputs({"period.start": "2025-04-01"}).table
    counts = simulate(synthetic_inputs(late, table)).summary["strategies"]["S5"]["fallback_counts"]
    assert counts == {"too little recent imbalance price history: a cost of 20 % of the price": 1}


def test_one_past_spike_barely_moves_the_terminal_value():
    inputs, worths = synthetic_inputs(), []
    spiked = inputs.table.copy()
    spiked.loc["2025-04-11 17:00":"2025-04-11 19:00", "price_da"] = 15000
    for table in (inputs.table, spiked):
        inputs = synthetic_inputs(table=table)
        known = inputs.record.as_of(inputs.timeline.start(inputs.rows.start))
        models = Forecasts(forecast_settings(inputs.config)).models(paper=True)
        curve, _ = Terminals(inputs.config, models).after(known, known.today)
        worths.append(curve.value(9.5))
    assert worths[1] == pytest.approx(worths[0], rel=0.15)
