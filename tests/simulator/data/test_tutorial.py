"""docs/tutorial.md, command by command."""

import json
import re
import shlex
from pathlib import Path

import pandas as pd

from simulator.cli.main import main

PAGE = Path(__file__).resolve().parents[3] / "docs" / "tutorial.md"


def test_the_tutorial_goes_from_three_raw_files_to_a_result(raw_files, truth, capsys):
    encodings = {"prices": "utf-8", "imbalance": "utf-8-sig", "inverter": "cp1252"}
    shown = "".join(Path(f"{name}.csv").read_text(code) for name, code in encodings.items())
    commands = 0
    for kind, block in re.findall(r"```(\w+)\n(.*?)\n```", PAGE.read_text("utf-8"), re.DOTALL):
        if kind == "sh":
            assert main(shlex.split(block)[1:]) == 0
            shown, commands = "".join(capsys.readouterr()), commands + 1
        elif kind == "yaml":
            assert block in Path("pvbess.yaml").read_text("utf-8")
        else:
            # The made-up prices are not the page's concern.
            assert re.search(re.sub(r"68\\?[.,]30", r"[-\\d.,]+", re.escape(block)), shown), block
    assert commands == 4

    table = pd.read_csv("result/table.csv", index_col="time", parse_dates=True)
    assert table.index.equals(truth.index)
    assert (table - truth).abs().max(axis=None, skipna=False) < 1e-9
    strategies = json.loads(Path("result/summary.json").read_text("utf-8"))["strategies"]
    assert strategies["S5"]["net"] > strategies["S0"]["net"] > 0
