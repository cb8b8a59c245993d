import json

import pandas as pd
import pytest

from market.errors import InputError
from simulator.cli.main import main
from simulator.config.loading import load_config
from simulator.engine.digests import backtest_key
from simulator.sweep.study import parse_vary, sweep
from tests.simulator.sweep.world import DAYS, HERE, RAISES_MWH, begun, write_world

ENERGY = "battery.energy_mwh"


@pytest.fixture
def world(tmp_path, monkeypatch):
    monkeypatch.setenv("CLOCKWORK_LOG", str(tmp_path))
    return write_world(tmp_path)


def swept(world, vary, **overrides):
    return sweep(world, vary, world.parent / "out", overrides=overrides, execution=HERE)


def test_a_grid_has_a_row_for_each_combination_and_one_set_of_forecasts(world):
    study = swept(world, {ENERGY: [1, 3], "battery.power_mw": [2, 4]})
    results = pd.read_csv(world.parent / "out/results.csv")
    assert list(results.columns[:3]) == [ENERGY, "battery.power_mw", "strategy"]
    assert list(results["revenue"] / DAYS) == [420, 420, 520, 620]
    assert study.summary["points"] == {"computed": 4, "reused": 0, "failed": 0, "forecast_sets": 1}


def test_joined_keys_move_together_and_the_folder_keeps_the_unscaled_table(world):
    study = swept(world, {"market.price_scale+market.spread_scale": [0.5, 2]})
    assert list(study.results["market.spread_scale"]) == [0.5, 2]
    assert list(study.results["revenue"] / DAYS) == [260, 1040]
    assert pd.read_csv(world.parent / "out/table.csv")["price_da"].max() == 120


def test_finished_points_are_kept_until_the_config_or_the_data_changes(world):
    def revenue(**overrides):
        study = swept(world, {ENERGY: [2]}, **overrides)
        return study.results["revenue"][0] / DAYS, len(begun(world.parent))

    assert revenue() == (520, 1)
    assert revenue(**{"economics.discount_rate": 0.1}) == (520, 1)
    assert revenue(**{"battery.power_mw": 1}) == (420, 2)
    write_world(world.parent, evening_price=220.0)
    assert revenue() == (720, 3)
    for kept in (world.parent / "out/points").iterdir():
        kept.write_text(kept.read_text()[:40])
    assert revenue() == (720, 4)


def test_editing_a_plug_in_or_a_module_beside_it_changes_the_key(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    config, keys = load_config({"strategies": ["edited_plug_in:it"]}), []
    for name, text in (("edited_plug_in", "1"), ("edited_plug_in", "2"), ("beside", "3")) * 2:
        (tmp_path / f"{name}.py").write_text(text)
        keys.append(backtest_key(config, "table"))
    assert len(set(keys[:3])) == 3
    assert keys[5] == keys[2]


def test_failed_points_are_reported_and_lose_no_other(world, capsys):
    out = world.parent / "out"
    vary = f"{ENERGY}=1,{RAISES_MWH},-5,2"
    assert main(["sweep", str(world), "--vary", vary, "--out", str(out), "--workers", "1"]) == 1
    results = pd.read_csv(out / "results.csv", index_col=ENERGY)
    assert list(results["revenue"].dropna() / DAYS) == [420, 520]
    assert results["error"][RAISES_MWH] == "ArithmeticError: <b>unlucky</b>"
    assert "greater than or equal to 0" in results["error"][-5]
    assert "<b>unlucky</b>" in capsys.readouterr().err
    assert len(json.loads((out / "summary.json").read_text())["failures"]) == 2
    assert "&lt;b&gt;unlucky" in (out / "report.html").read_text()


def test_an_earlier_result_stays_when_every_point_fails(world):
    swept(world, {ENERGY: [1]})
    before = (world.parent / "out/results.csv").read_text()
    with pytest.raises(RuntimeError, match="unlucky"):
        swept(world, {ENERGY: [RAISES_MWH]})
    assert (world.parent / "out/results.csv").read_text() == before


def test_a_file_named_like_a_formula_is_text_in_the_csv_and_itself_in_the_report(world):
    (world.parent / "=1+1.csv").write_bytes((world.parent / "t.csv").read_bytes())
    study = swept(world, {"data": ["=1+1.csv", "t.csv"]})
    assert list(pd.read_csv(world.parent / "out/results.csv")["data"]) == ["'=1+1.csv", "t.csv"]
    assert ">=1+1.csv</td>" in (world.parent / "out/report.html").read_text()
    assert len(begun(world.parent)) == 1, "equal tables are one backtest"
    assert list(study.results["revenue"] / DAYS) == [520, 520]


@pytest.mark.parametrize(
    ("option", "revenues"),
    [
        ("period.end=2025-05-05,2025-05-06", [520, 1040]),
        ("battery.soc_initial=null,1", [1040, 1080]),
        ("market.premium={per_mwh: 0},{per_mwh: 10}", [1040, 1040]),
        ("strategies=oracle,[oracle,tests.simulator.sweep.world:clockwork]", [1040] * 3),
    ],
)
def test_any_kind_of_value_can_be_swept(world, option, revenues):
    assert list(swept(world, parse_vary([option])).results["revenue"]) == pytest.approx(revenues)


def test_values_are_read_as_yaml():
    vary = parse_vary(["a=1, 2.5", "b=true,S1", "c=[S0,S1],[S5]"])
    assert vary == {"a": [1, 2.5], "b": [True, "S1"], "c": [["S0", "S1"], ["S5"]]}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--vary seed", "KEY=A,B"),
        ("--vary seed=[1", "--vary seed"),
        ("--vary seed=1 --vary seed=2", "twice"),
        ("--vary seed+seed=1", "twice"),
        ("--vary battery.energy=1,2", "Did you mean battery.energy_mwh"),
        ("--vary seed=1 --workers 0", "at least 1"),
        ("--vary seed=1 --workers 2 --scheduler inproc://unused", "not both"),
        (" ".join(f"--vary k{i}=1,2,3,4" for i in range(20)), "Split it"),
    ],
)
def test_bad_usage_exits_with_2_and_writes_nothing(world, capsys, options, message):
    out = world.parent / "out"
    assert main(["sweep", str(world), "--out", str(out), *options.split()]) == 2
    assert message in capsys.readouterr().err
    assert not out.exists()


def test_a_lone_value_must_be_in_a_list(world):
    with pytest.raises(InputError, match="list of values"):
        swept(world, {"strategies": "S0"})


def test_an_opening_charge_that_was_sold_is_told_once_for_the_point_that_sold_most(world):
    study = swept(world, {ENERGY: [1, 3]}, **{"battery.soc_initial": 1})
    (told,) = (warning for warning in study.summary["warnings"] if "opening charge" in warning)
    assert told.startswith("Up to 3 MWh")
