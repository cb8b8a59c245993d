"""Real exports, against answers that were worked out without this reader."""

import json

import numpy as np
import pandas as pd
import pytest

from market.errors import InputError
from market.reading.options import Options
from market.reading.reader import read_series


@pytest.mark.parametrize("give_zone", [False, True])
def test_every_export_gives_its_listed_answer(shared, give_zone):
    folder = shared / "data" / "exports"
    entries = json.loads((folder / "expected.json").read_text(encoding="utf-8"))["files"]
    assert len(entries) >= 30
    for entry in entries:
        name, expected = entry["file"], entry["expected"]
        # The inverter's log is the only file whose zone neither it nor its publisher settles.
        zone = entry["time"]["zone"] if give_zone or entry["publisher"] == "SMA" else None
        column = entry["value_column"].replace("field 6 (Spain)", "6")
        options = Options(timezone=zone, where=entry["row_filter"] or {})
        read = read_series(folder / name, column, options)
        series = read.to_pandas()

        assert len(series) == expected["n_intervals"], name
        assert read.steps_s == [60 * expected["step_minutes"]], name
        assert series.index[0] == pd.Timestamp(expected["first_start_utc"]), name
        assert series.index[-1] == pd.Timestamp(expected["last_start_utc"]), name
        assert series.isna().sum() == expected["missing_values"], name
        assert series.mean() == pytest.approx(expected["mean"], abs=1e-6), name
        assert (series.min(), series.max()) == (expected["min"], expected["max"]), name
        for values in expected["values_around_clock_change"].values():
            for time, value in values:
                np.testing.assert_equal(series[time], np.nan if value is None else value, name)


def test_every_hard_export_gives_its_listed_answer(shared):
    folder = shared / "data" / "hard_exports"
    for entry in json.loads((folder / "expected.json").read_text(encoding="utf-8"))["files"]:
        name, expected = entry["file"], entry["expected"]
        if name.endswith(".epw"):
            with pytest.raises(InputError, match="weather file"):
                read_series(folder / name, "14")
            continue
        zone = entry["time"]["zone"] if name.startswith(("huawei", "ote")) else None
        parts = "ManageObject" if name.startswith("huawei") else None
        column = "value" if "..." in entry["value_column"] else entry["value_column"]
        options = Options(zone, where=entry["row_filter"] or {}, sum=parts)
        read = read_series(folder / name, column, options)
        series = read.to_pandas()

        assert len(series) == series.count() == expected["n_intervals"], name
        assert read.steps_s == sorted(60 * np.atleast_1d(expected["step_minutes"])), name
        for part in expected["segments"]:
            assert len(series[part["first"] : part["last"]]) == part["n"], name
        figures = ["sum", "min", "max"]
        assert series.agg(figures).tolist() == pytest.approx([expected[f] for f in figures]), name
        assert not read.unit or entry["unit"].startswith(read.unit.text), name
