"""From a meter's export to a size, as docs/sites.md has it."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from simulator.cli.main import main
from simulator.config.loading import load_config
from simulator.data.inputs import prepare
from tests.sites import ZONE, factory

PAGE = (Path(__file__).resolve().parents[3] / "docs" / "sites.md").read_text("utf-8")
TABLE = factory("2025-02-01", "2025-03-01")
LOAD_KW, PV_KW = 1000 * TABLE["site_load_mw"], 2000 * TABLE["power_mw"]
TAKEN_KW, FED_KW = (LOAD_KW - PV_KW).clip(0), (PV_KW - LOAD_KW).clip(0)


def export(name, columns):
    frame = TABLE[[]].assign(**columns).tz_convert(ZONE).rename_axis("Zeit")
    frame.to_csv(name, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M", float_format="%.1f")


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("files", "load_kw", "output_kw"),
    [
        ({"Lastgang.csv": {"Wert (kW)": LOAD_KW}}, LOAD_KW, 0),
        ({"a.csv": {"Consumption (kWh)": LOAD_KW, "PV (kWh)": PV_KW}}, LOAD_KW, PV_KW),
        ({"a.csv": {"Bezug (kW)": TAKEN_KW, "Einspeisung (kW)": FED_KW}}, TAKEN_KW, FED_KW),
        (
            {
                "a.csv": {"Import (kW)": TAKEN_KW, "Export (kW)": FED_KW},
                "b.csv": {"PV (kW)": PV_KW},
            },
            LOAD_KW,
            PV_KW,
        ),
    ],
)
def test_init_finds_the_load(files, load_kw, output_kw):
    for name, columns in files.items():
        export(name, columns)
    assert main(["init", "--timezone", ZONE]) == 0
    inputs = prepare(load_config("pvbess.yaml"))
    assert inputs.config.retail
    np.testing.assert_allclose(1000 * inputs.table["site_load_mw"], load_kw, atol=0.11)
    np.testing.assert_allclose(1000 * inputs.table["power_mw"], output_kw, atol=0.11)


def test_what_a_plant_draws_at_night_is_no_load():
    export("a.csv", {"Import (kW)": 1.0 * (PV_KW == 0), "Export (kW)": PV_KW})
    assert main(["init", "--timezone", ZONE]) == 0
    assert load_config("pvbess.yaml").retail is None


def test_the_page_goes_from_an_export_and_a_price_sheet_to_a_size():
    export("meter.csv", {"Bezug (kW)": LOAD_KW})
    config = Path("pvbess.yaml")
    for kind, block in re.findall(r"```(\w+)\n(.*?)\n```", PAGE.split("\n## ")[1], re.S):
        if kind == "yaml":
            config.write_text(re.sub(r"(?m)^retail:(\n .*)+", block, config.read_text("utf-8")))
        for line in block.splitlines() if kind == "sh" else ():
            few = ["--energy-mwh", "0.1", "--refine", "0", "--workers", "1"] * (" size " in line)
            assert main([*shlex.split(line)[1:], *few]) == 0
    best = json.loads(Path("sizes/summary.json").read_text("utf-8"))["best"]
    # Half of the hour's extra 0.1 MW at 191,790 a year, less losses and the noise in the load.
    assert best["power_mw"] == 0.05 and 0.75 * 9590 < best["gain_per_year"] < 9590 * 1.05
    # One peak is one observation, so neither command claims to know its spread.
    assert best["npv_low"] is best["npv_high"] is best["chance_of_profit"] is None
    added = json.loads(Path("result/summary.json").read_text("utf-8"))["confidence"]["battery"]
    assert added["S5"]["total"] > 0 and added["S5"]["low"] is None
