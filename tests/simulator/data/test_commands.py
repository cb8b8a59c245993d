"""`pvbess convert` and `pvbess init`, as a user calls them."""

from pathlib import Path

import pandas as pd
import pytest

from simulator.cli.main import main
from simulator.config.loading import load_config
from simulator.data.inputs import prepare
from simulator.results.folder import csv_text
from tests.support import synthetic_inputs

AREAS = """Zeit;Gebiet;Preis [ct/kWh]
27.10.2024 04:00;SE3;1.234,5
27.10.2024 02:00;SE4;9
27.10.2024 02:00;SE3;-
27.10.2024 02:00;SE3;-0,25
27.10.2024 01:00;SE3;3
"""


@pytest.fixture
def areas(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("a.csv").write_text(AREAS)


def test_convert_writes_utc_starts_in_the_files_own_unit(areas):
    options = ["--timezone", "Europe/Stockholm", "--where", "Gebiet=*3", "--out", "out/b.csv"]
    assert main(["convert", "a.csv", "--column", "3", *options]) == 0
    assert Path("out/b.csv").read_text().splitlines() == [
        "time,value",
        "2024-10-26T23:00:00Z,3.0",
        "2024-10-27T00:00:00Z,-0.25",
        "2024-10-27T01:00:00Z,",
        "2024-10-27T03:00:00Z,1234.5",
    ]


def test_convert_lists_the_columns_and_what_is_still_open(areas, capsys):
    assert main(["convert", "a.csv"]) == 0
    shown = capsys.readouterr()
    assert all(text in shown.out for text in ("semicolon", "Gebiet", "Preis [ct/kWh]", "SE3"))
    assert "--timezone" in shown.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--column 3 --out b.csv", "--timezone"),
        ("--column 3 --out b.csv --timezone UTC --where Gebiet", "COLUMN=PATTERN"),
        ("--column 1 --out b.csv --timezone UTC", "holds the times"),
        ("--column 9 --out b.csv --timezone UTC", "no column '9'"),
        ("--column 3 --out a.csv --timezone UTC", "the input itself"),
        ("--out b.csv", "without --column"),
    ],
)
def test_convert_refuses_and_leaves_the_files_alone(areas, capsys, arguments, message):
    assert main(["convert", "a.csv", *arguments.split()]) == 2
    assert message in capsys.readouterr().err
    assert (Path("a.csv").read_text(), Path("b.csv").exists()) == (AREAS, False)


def test_init_finds_each_column_in_a_folder(raw_files, truth, capsys):
    Path("notes.txt").write_text("Ask about the second inverter.")
    assert main(["init", "--out", "project"]) == 0
    assert "Passed over notes.txt" in capsys.readouterr().err
    config = load_config("project/pvbess.yaml")
    pd.testing.assert_frame_equal(prepare(config).table, truth, check_freq=False, check_like=True)
    assert (config.market.timezone, config.market.product_minutes) == ("Europe/Berlin", 60)
    assert 1 <= config.plant.capacity_mw / truth["power_mw"].max() < 1.05
    assert main(["init", "--out", "project"]) == 2


def test_init_takes_a_table_whole_and_keeps_the_period_clear_of_holes(truth, tmp_path):
    holed = truth.drop(truth.loc["2024-03-14":"2024-03-15"].index).assign(load_forecast_mw=1.0)
    (tmp_path / "t.csv").write_text(csv_text(holed))
    assert main(["init", str(tmp_path), "--out", str(tmp_path), "--timezone", "UTC"]) == 0
    inputs = prepare(load_config(tmp_path / "pvbess.yaml"))
    assert "load_forecast_mw" in inputs.table
    assert "2024-03-16" < str(inputs.first_day) < str(inputs.last_day) == "2024-04-05"


def test_init_names_the_option_that_settles_a_file(raw_files, capsys):
    log = Path("inverter.csv")
    log.write_bytes(log.read_bytes().replace(b"[kW]", b""))
    assert main(["init"]) == 2
    assert "--set data.power_mw.unit=kW" in capsys.readouterr().err
    assert main(["init", "--set", "data.power_mw.unit=kW"]) == 0


def test_init_says_what_is_lacking_and_keeps_a_header_as_text(tmp_path, capsys):
    name = "Price: #1 {a}, 'x'\nseed: 7 [SEK/MWh]"
    times = pd.date_range("2024-01-01", periods=96, freq="h", tz="UTC")
    pd.DataFrame({name: range(96), f"{name} B": 1}, times).to_csv(tmp_path / "no: yes.csv")
    assert main(["init", str(tmp_path), "--out", str(tmp_path), "--timezone", "UTC"]) == 0
    assert "also needs power_mw." in capsys.readouterr().err
    config = load_config(tmp_path / "pvbess.yaml")
    assert (config.seed, config.market.currency) == (1, "SEK")
    assert prepare(config, needs=["price_da"]).table["price_da"].tolist() == list(range(96))


def test_init_starts_a_battery_alone_from_prices(raw_files):
    assert main(["init", "prices.csv", "--capacity-mw", "0"]) == 0
    site = prepare(load_config("pvbess.yaml")).config.site()
    assert site.battery.grid_charging and site.export_limit_mw == site.battery.power_mw > 0


def drafted(folder, *options):
    assert main(["init", str(folder), "--out", str(folder), *options]) == 0
    return load_config(folder / "pvbess.yaml")


@pytest.mark.parametrize(
    ("made_as", "file", "header", "kind"),
    [
        ("solar", "windmill hill.csv", "Power (kW)", "solar"),
        ("wind", "windpark.csv", "Power (kW)", "wind"),
        ("wind", "log.csv", "Wind power (kW)", "wind"),
        ("wind", "log.csv", "Power (kW)", "other"),
    ],
)
def test_init_tells_the_kind_of_plant(tmp_path, capsys, made_as, file, header, kind):
    table = synthetic_inputs({"plant.kind": made_as}).table
    log = pd.DataFrame({"Wind speed (m/s)": 7.0, header: 1000 * table["power_mw"]})
    (tmp_path / file).write_text(csv_text(log))
    (tmp_path / "market.csv").write_text(csv_text(table[["price_da"]]))
    config = drafted(tmp_path, "--timezone", "Europe/Berlin")
    assert config.plant.kind == kind
    assert config.data.columns["power_mw"].column == (header,)
    assert (f"plant.kind is set to {kind}" in capsys.readouterr().err) == (kind != "solar")


def test_init_takes_no_hole_in_a_calm_night_for_darkness(tmp_path):
    table = synthetic_inputs({"plant.kind": "wind"}).table
    power_mw, day = table["power_mw"].copy(), table.index[240].floor("D")
    power_mw[day - pd.Timedelta(hours=6) : day + pd.Timedelta(hours=6)] = 0.1
    power_mw[day - pd.Timedelta(hours=5) : day + pd.Timedelta(hours=5)] = None
    (tmp_path / "wind.csv").write_text(csv_text(power_mw.to_frame("Output (MW)")))
    (tmp_path / "market.csv").write_text(csv_text(table[["price_da"]]))
    assert drafted(tmp_path, "--timezone", "UTC").period.start > day.date()


def test_init_keeps_every_part_of_a_hybrid(tmp_path):
    table = synthetic_inputs({"plant.generators_mw": {"solar": 4, "wind": 8}}).table
    (tmp_path / "t.csv").write_text(csv_text(table.drop(columns="power_mw")))
    config = drafted(tmp_path, "--timezone", "Europe/Berlin")
    assert config.plant.generators_mw.keys() == {"solar", "wind"}
    assert config.plant.generators_mw["wind"] == pytest.approx(8, rel=0.05)
    total_mw = table["power_solar_mw"] + table["power_wind_mw"]
    assert prepare(config).table["power_mw"].tolist() == pytest.approx(total_mw.tolist())


@pytest.mark.parametrize(("zone", "hour"), [("Berlin", 12), ("Lisbon", 11), ("Helsinki", 13)])
def test_init_puts_europes_auction_on_the_local_clock(truth, tmp_path, zone, hour):
    (tmp_path / "t.csv").write_text(csv_text(truth))
    market = drafted(tmp_path, "--timezone", f"Europe/{zone}").market
    assert (market.gate_closure.hour, market.results_at.hour) == (hour, hour + 1)


def test_dates_are_taken_as_typed_in_a_config_and_in_an_option(capsys):
    period = load_config({"period": {"start": "13.06.2023", "end": 20230701}}).period
    assert (str(period.start), str(period.end)) == ("2023-06-13", "2023-07-01")
    assert main(["bid", "demo", "--day", "01/06/2023"]) == 2
    assert "2023-01-06" in capsys.readouterr().err


def test_two_synthetic_centuries_are_refused(tmp_path, capsys):
    years = ["--set", "period={start: 1980-01-01, end: 2180-01-01}"]
    assert main(["run", "demo", "--out", str(tmp_path / "out"), *years]) == 2
    assert "limit of 30 years" in capsys.readouterr().err
