"""Forecasts with times of issue, from a vendor's file to the decisions and the result's folder."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import pvbess
from market.errors import InputError
from simulator.cli.main import main
from simulator.config.loading import load_config
from simulator.data.inputs import prepare
from simulator.engine.forecasts import Forecasts, forecast_settings
from tests.support import SYNTHETIC, issues_of, synthetic_inputs

HOUR = pd.Timedelta(hours=1)
KEYS = SYNTHETIC | {"synthetic": False, "strategies": ["S2", "S5"]}
NAME = "power_forecast_mw"
SMALL = """{},{},Power (kW)
2024-06-01 06:10,2024-06-02 10:00,1000
2024-06-01 06:10,2024-06-02 11:00,1100
2024-06-01 06:10,2024-06-02 12:00,1200
2024-06-01 12:10,2024-06-02 10:00,2000
2024-06-01 12:10,2024-06-02 11:00,
2024-06-01 12:10,2024-06-02 12:00,2200
"""


@pytest.fixture(scope="module")
def table():
    return synthetic_inputs().table.loc["2025-04-15":].filter(regex="^power_mw|^price")


@pytest.fixture(scope="module")
def issues(table):
    return issues_of(table["power_mw"])


@pytest.fixture
def config(table, issues, tmp_path):
    table.to_csv(tmp_path / "table.csv")
    issues.to_csv(tmp_path / "vendor.csv", index=False)
    return KEYS | {"data": {"file": [tmp_path / "table.csv", tmp_path / "vendor.csv"]}}


def seen(tmp_path, text, clock, settings=None, **keys):
    (tmp_path / "f.csv").write_text(text)
    source = {"file": tmp_path / "f.csv", "timezone": "Europe/Berlin", **keys}
    period = {"start": "2024-06-02", "end": "2024-06-02"}
    config = load_config({"data": {NAME: source}, "period": period}, settings)
    record = prepare(config, needs=()).record
    now = pd.Timestamp(f"2024-06-01 {clock}", tz="Europe/Berlin")
    assert record.timeline.times(range(1))[0] == pd.Timestamp("2024-06-02 08:00Z")
    return np.nan_to_num(record.as_of(int(now.timestamp())).values(NAME, range(3))).tolist()


@pytest.mark.parametrize(
    ("names", "keys"),
    [
        (("issued", "time"), {}),
        (("Reference time", "Zeit"), {}),
        (("time", "valid_time"), {}),
        (("made", "for"), {"issue_column": "made"}),
    ],
)
def test_each_instant_sees_the_latest_issue(tmp_path, names, keys):
    text = SMALL.format(*names)
    assert seen(tmp_path, text, "06:09", **keys) == [0, 0, 0]
    assert seen(tmp_path, text, "12:09", **keys) == [1, 1.1, 1.2]
    assert seen(tmp_path, text, "12:10", **keys) == [2, 1.1, 2.2]


def test_a_stated_delay_or_time_holds_for_every_issue(tmp_path):
    text = SMALL.format("issued", "time")
    late = {"market.published": {NAME: {"delay_hours": 2}}}
    assert [seen(tmp_path, text, at, late)[0] for at in ("08:09", "14:09", "14:10")] == [0, 1, 2]
    evening = {"market.published": {NAME: "18:00"}, "market.timezone": "Europe/Berlin"}
    assert [seen(tmp_path, text, at, evening)[0] for at in ("17:59", "18:00")] == [0, 2]


def test_a_file_for_each_issue_with_its_time_in_the_title(tmp_path):
    for n, clock in enumerate(("06:10", "12:10"), 1):
        rows = "".join(f"2024-06-02 {hour}:00,{n}\n" for hour in (10, 11, 12))
        (tmp_path / f"run{n}.csv").write_text(f"Issued: 2024-06-01 {clock}\ntime,MW\n{rows}")
    found = [seen(tmp_path, "", at, file=tmp_path / "run*.csv")[0] for at in ("12:09", "12:10")]
    assert found == [1, 2]


def test_each_issue_passes_through_the_repeated_hour_on_its_own(tmp_path):
    rows = [
        f"2024-10-26 {issued}:00,2024-10-27 0{hour}:00,{issued + n}"
        for n, hour in enumerate((1, 2, 2, 3))
        for issued in (10, 20)
    ]
    (tmp_path / "f.csv").write_text("\n".join(["issued,time,wind", *rows]))
    read = pvbess.read(tmp_path / "f.csv", timezone="Europe/Berlin")["wind"].unstack()
    assert read.to_numpy().tolist() == [[10, 11, 12, 13], [20, 21, 22, 23]]


def test_only_a_forecast_may_have_several_issues(tmp_path):
    (tmp_path / "f.csv").write_text(SMALL.format("issued", "time"))
    source = {"file": tmp_path / "f.csv", "timezone": "UTC"}
    with pytest.raises(InputError, match="several issues, told apart by 'issued'"):
        prepare(load_config({"data": {"power_mw": source}}), needs=())


def test_a_data_frame_and_a_file_give_one_table(table, issues, config):
    frame = pd.concat([table.reset_index(), issues])
    from_frame = prepare(load_config(KEYS), frame).table
    pd.testing.assert_frame_equal(from_frame, prepare(load_config(config)).table)


def test_every_issue_is_scaled_to_the_plant(config):
    whole, half = (prepare(load_config(config, {"plant.power_scale": s})) for s in (1, 0.5))
    gate = whole.timeline.calendar.gate(whole.first_day)
    one, other = (inputs.record.as_of(gate).values(NAME, whole.rows) for inputs in (whole, half))
    assert np.nanmax(one) > 1
    np.testing.assert_allclose(one, (2 * other).clip(0, 10))


def test_spoiling_every_later_issue_moves_no_earlier_decision(table, issues):
    def run(issues):
        return pvbess.backtest(KEYS, pd.concat([table.reset_index(), issues]))

    honest = run(issues)
    for local, bid_days in (("2025-05-01 12:00", 2), ("2025-05-02 08:00", 2)):
        now = pd.Timestamp(local, tz="Europe/Berlin")
        spoilt = run(issues.assign(**{NAME: issues[NAME].mask(issues["issued"] > now, 0.1)}))
        for name, ledger in honest.ledgers.items():
            other = spoilt.ledgers[name]
            pd.testing.assert_frame_equal(ledger[:now], other[:now])
            assert ledger["bid_mwh"][: 24 * bid_days].equals(other["bid_mwh"][: 24 * bid_days])
            assert not ledger.equals(other), f"{name} ignores later issues"


def test_a_gate_learns_from_issues_as_old_as_its_own_and_then_takes_up_new_ones(table):
    """Issues after a day's gate are exact, and those before it say nothing at all."""
    issues = issues_of(table["power_mw"], error_per_hour=0)
    gates = issues["time"].dt.tz_convert("Europe/Berlin").dt.normalize() - 12 * HOUR
    noise = np.random.default_rng(1).uniform(0, 8, len(issues))
    issues[NAME] = issues[NAME].where(issues["issued"] > gates, noise)
    config = load_config(KEYS, {"plant.kind": "other", "forecast.power": "curve"})
    inputs = prepare(config, pd.concat([table.reset_index(), issues]))
    power = Forecasts(forecast_settings(config)).models().forecaster.power
    day, record = inputs.last_day, inputs.record
    rows, gate = inputs.timeline.rows(day), inputs.timeline.calendar.gate(day)
    at_gate, later = (power.latest(record.as_of(gate + 3600 * h), day).point for h in (0, 4))
    actual = record.values("power_mw", rows)
    believed = np.abs(record.as_of(gate).values(NAME, rows) - actual).mean()
    assert np.abs(at_gate - actual).mean() < believed / 3
    assert np.abs(later - actual).mean() < believed / 30


@pytest.fixture
def folder(config, tmp_path):
    result = pvbess.backtest(config, overrides={"strategies": ["S2"]})
    result.write(tmp_path / "out")
    assert result.summary["known_from"][NAME] == "0 h after each issue"
    return tmp_path / "out"


def test_the_results_folder_repeats_the_run(folder, tmp_path):
    assert main(["run", str(folder / "config.yaml"), "--out", str(tmp_path / "again")]) == 0
    for name in ("table.csv", "S2/ledger.csv"):
        assert (folder / name).read_bytes() == (tmp_path / "again" / name).read_bytes()


def test_the_results_folder_passes_the_audit(shared, folder):
    audit = [sys.executable, shared / "tools" / "audit.py", folder / "config.yaml", folder]
    assert subprocess.run(audit, capture_output=True).returncode == 0


def test_nominal_times_of_model_runs_and_late_issues_get_a_warning(table, issues):
    def warnings(moved):
        frame = pd.concat([table.reset_index(), issues.assign(issued=moved)])
        return " ".join(prepare(load_config(KEYS), frame).warnings)

    assert "issue" not in warnings(issues["issued"])
    assert "delay_hours" in warnings(issues["issued"].dt.floor("6h"))
    assert "no issue of power_forecast_mw" in warnings(issues["issued"] + 60 * HOUR)


def test_init_takes_up_a_file_of_issues(table, issues, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table.to_csv("table.csv")
    vendor = issues.assign(**{"Output (kW)": 1000 * issues[NAME], "Cloud cover": 5})
    vendor.drop(columns=NAME).to_csv("vendor.csv", index=False)
    assert main(["init", "--timezone", "Europe/Berlin"]) == 0
    record = prepare(load_config("pvbess.yaml")).record
    issued = [name for name, rule in record.publications.items() if rule.from_issue]
    assert issued == ["cloud_cover_forecast", NAME]


def test_forecasts_on_issues_depend_on_the_view_alone(table, issues, monkeypatch):
    monkeypatch.setenv("PVBESS_CACHE", "off")
    issues = issues.assign(wind_forecast_mw=issues[NAME][::-1].to_numpy())
    inputs = prepare(load_config(KEYS), pd.concat([table.reset_index(), issues]))
    settings, calendar = forecast_settings(inputs.config), inputs.timeline.calendar
    for make in (settings.power_model, settings.price_model):
        running = make()
        for day in (inputs.first_day, inputs.last_day):
            for hours in (-3, 0, 4, 21.5):
                known = inputs.record.as_of(calendar.gate(day) + int(3600 * hours))
                kept, fresh = (model.forecast(known, day) for model in (running, make()))
                np.testing.assert_array_equal(kept.quantiles, fresh.quantiles)


def test_a_table_needs_a_time_of_issue_only_beside_a_forecast(tmp_path):
    rows = ["time,power_mw,power_forecast_issued,power_forecast_mw", "2024-06-02T09:00Z,1,,"]
    rows += [f"2024-06-02T{hour}:00Z,1,2024-06-01T12:30Z,2" for hour in (10, 11, 12)]
    (path := tmp_path / "t.csv").write_text("\n".join(rows))
    config = load_config({"data": path, "period": {"start": "2024-06-02", "end": "2024-06-02"}})
    record = prepare(config, needs=()).record
    gate = record.timeline.calendar.gate(config.period.start)
    assert [np.nansum(record.as_of(gate + s).values(NAME, range(4))) for s in (0, 1800)] == [0, 6]
    path.write_text("\n".join(rows).replace(",1,,", ",1,,2"))
    with pytest.raises(InputError, match="line 2 has 'power_forecast_mw', but no time of issue"):
        prepare(config, needs=())
