"""docs/tutorial.md, command by command."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
from openpyxl import load_workbook
from pytest import approx

from market.sun import clear_sky
from simulator.cli.main import main

PAGE = Path(__file__).resolve().parents[3] / "docs" / "tutorial.md"
PARTS = PAGE.read_text("utf-8").split("\n## Part ")[1:]


def follow(part, shown, config, capsys):
    """Run a part's commands and find its other blocks in what they leave. Returns their number."""
    commands = 0
    for kind, block in re.findall(r"```(\w+)\n(.*?)\n```", part, re.DOTALL):
        if kind == "sh":
            assert main(shlex.split(block.replace("\\\n", ""))[1:]) == 0
            shown, commands = "".join(capsys.readouterr()), commands + 1
        elif block.startswith("economics:"):
            Path(config).write_text(f"{Path(config).read_text('utf-8')}{block}\n", "utf-8")
        elif kind == "yaml":
            assert block in Path(config).read_text("utf-8")
        else:
            # The made-up prices are not the page's concern.
            assert re.search(re.sub(r"68\\?[.,]30", r"[-\\d.,]+", re.escape(block)), shown), block
    return commands


def test_the_tutorial_goes_from_three_raw_files_to_a_result(raw_files, truth, capsys):
    encodings = {"prices": "utf-8", "imbalance": "utf-8-sig", "inverter": "cp1252"}
    shown = "".join(Path(f"{name}.csv").read_text(code) for name, code in encodings.items())
    assert follow(PARTS[0], shown, "pvbess.yaml", capsys) == 4

    table = pd.read_csv("result/table.csv", index_col="time", parse_dates=True)
    assert table.index.equals(truth.index)
    assert (table - truth).abs().max(axis=None, skipna=False) < 1e-9
    strategies = json.loads(Path("result/summary.json").read_text("utf-8"))["strategies"]
    assert strategies["S5"]["net"] > strategies["S0"]["net"] > 0


def test_the_tutorial_goes_from_a_simulated_year_to_a_workbook(raw_files, capsys):
    hours = pd.date_range("1990-01-01 00:00+01:00", periods=8760, freq="h")
    clearness = np.random.default_rng(1).uniform(0.3, 1, 365).repeat(24)
    sun = (clear_sky(hours.tz_convert("UTC"), 3600, 48.4, 11.7) * clearness).round()
    lines = ["PVSYST V7.4", "Simulation:;Hourly values;from 01/01/90;to 31/12/90", ""]
    lines += ["date;GlobInc;EOutInv;E_Grid", ";W/m²;kW;kW", ""] + [
        f"{time:%d/%m/%y %H:%M};{w_m2:g};{5.1 * w_m2:g};{5 * w_m2 - 1.5:g}"
        for time, w_m2 in zip(hours, sun, strict=True)
    ]
    Path("pvsyst.csv").write_text("\n".join(lines), "cp1252")
    assert follow(PARTS[1], "\n".join(lines), "plan.yaml", capsys) == 2

    summary = json.loads(Path("sizing/summary.json").read_text("utf-8"))
    assert not any("sun" in warning for warning in summary["warnings"])
    assert summary["config"]["economics"]["cost_per_kw"] == 120
    assert {5, 10} <= set(pd.read_csv("sizing/results.csv")["battery.energy_mwh"])
    cautions = Path("sizing/report.html").read_text("utf-8").split('class="cautions">')[1]
    assert "typical year" in cautions.split("</ul>")[0]
    results = dict(
        row[:2] for row in load_workbook("sizing/finance.xlsx", data_only=True).active.values
    )
    assert results["NPV before tax and debt"] == approx(summary["best"]["npv"])
    assert summary["project"]["npv"] > summary["scenarios"]["low"]["project"]["npv"]
    assert main(["run", "sizing/config.yaml", "--out", "again"]) == 0
    again = json.loads(Path("again/summary.json").read_text("utf-8"))["strategies"]["S5"]
    assert approx(again["net"]) in list(pd.read_csv("sizing/results.csv")["net"])
