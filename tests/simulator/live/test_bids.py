"""`pvbess bid`. That it repeats a backtest's bids is tested in scada/test_matches_backtest.py."""

import subprocess
import sys
from datetime import date

import pandas as pd
import pytest

from controller.book import Offer
from controller.strategy import Strategy
from market.bids import Curve
from simulator.cli.main import main
from simulator.config.loading import config_text
from simulator.live.bids import bids_for
from simulator.live.exchange.bid_file import read_bids
from simulator.live.operate import operate
from tests.simulator.live.rig import Flat, at, config_with, mocked, round_of


class Telling(Flat):
    """Bids its stored energy in the first product, and what it has sold now in the second."""

    def bid(self, situation):
        sold_mwh = [*situation.position_mwh(), 0.0][0]
        curves = [Curve.fixed(situation.state.stored_mwh / 2), Curve.fixed(sold_mwh)]
        return Offer([*curves, *super().bid(situation).curves[2:]])


telling = Strategy(Telling(), Telling())
CONFIG = config_with(
    strategies=["tests.simulator.live.test_bids:telling"],
    period__end="2025-05-05",
    market__volume_tick_mw=0.001,
)
TOMORROW = date(2025, 5, 5)


@pytest.fixture
def bid(tmp_path, monkeypatch, capsys):
    """Runs the command. Gives its exit code, all that it printed, and the table if there is one."""
    monkeypatch.chdir(tmp_path)

    def run(*options, config=CONFIG, day=TOMORROW):
        (tmp_path / "plant.yaml").write_text(config_text(config.model_dump(mode="json")))
        code = main(["bid", "plant.yaml", "--day", str(day), *options])
        path = tmp_path / f"bids-{day}.csv"
        return code, "".join(capsys.readouterr()), pd.read_csv(path) if path.exists() else None

    return run


def test_the_long_day_has_25_products_in_local_time_and_on_ticks(bid):
    day = date(2025, 10, 26)
    config = config_with(period={"start": day, "end": day}, plant__export_limit_mw=5.27)
    code, said, table = bid(config=config, day=day)
    assert code == 0
    assert "rounded to 0.1 MW" in said
    products = table.groupby("product").last()
    assert products.index.tolist() == list(range(1, 26))
    assert products.loc[3, ["time", "local_start", "local_end"]].tolist() == [
        *("2025-10-26T00:00:00Z", "2025-10-26T02:00+02:00", "2025-10-26T02:00+01:00")
    ]
    assert products.loc[12, ["price", "volume_mw", "unrounded_mw"]].tolist() == [500, 5.2, 5.27]


def test_flags_give_the_charge_and_the_position(bid):
    code, said, table = bid("--soc", "0.7", "--position", "1.5")
    assert (code, table["volume_mw"][:4].tolist()) == (0, [3.5, 3.5, 1.5, 1.5])
    assert table["price"][:4].tolist() == [-500, 4000] * 2
    assert "Replayed" not in said


def test_the_position_can_be_todays_bid_file(bid):
    bid(day=date(2025, 5, 4))
    replayed = bid()
    given = bid("--soc", "0.7", "--position", "bids-2025-05-04.csv")
    assert "Replayed from 2025-05-04" in replayed[1]
    assert 4.5 < given[2]["volume_mw"][2] == replayed[2]["volume_mw"][2] < 5.5


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_bid_file_may_have_been_through_a_spreadsheet(tmp_path, encoding):
    rows = [f"2025-05-05T{hour:02d}:00+02:00;-0,5;1,25" for hour in range(24)]
    path = tmp_path / "saved.csv"
    path.write_text("\r\n".join(["Time; Price; Volume_MW", *rows, ";;"]), encoding)
    offer = read_bids(path, *round_of(TOMORROW))
    assert offer.curves == (Curve((-0.5,), (1.25,)),) * 24


def test_the_controllers_state_gives_the_controllers_bids(bid, tmp_path):
    out = tmp_path / "live"
    with mocked(CONFIG, "trip@01:00+3h") as rig:
        operate(rig.config, out, stopped=lambda: rig.plant.now >= at("2025-05-04 10:30"))
        _, said, early = bid()
        assert "position are from live" in said
        operate(rig.config, out, stopped=lambda: rig.plant.now >= at("2025-05-04 13:00"))
    made = pd.read_csv(out / "bids" / "2025-05-05.csv")
    pd.testing.assert_frame_equal(early, made, atol=0.0011)
    assert abs(bids_for(CONFIG, TOMORROW).table["volume_mw"].iloc[0] - made["volume_mw"][0]) > 0.1
    _, said, again = bid()
    assert "that the controller made" in said
    pd.testing.assert_frame_equal(again, made)

    _, said, _ = bid(day=date(2025, 5, 6))
    assert "state is not used" in said
    assert "Replayed" in said
    code, said, _ = bid("--state", "live", day=date(2025, 5, 6))
    assert code == 2
    assert "was last at 2025-05-04" in said


@pytest.mark.parametrize(
    ("options", "cure"),
    [
        (["--soc", "45"], "fraction from 0 to 1"),
        (["--soc", "0.5", "--position", "1,2"], "has 24 products"),
        (["--soc", "0.5", "--position", "9"], "beyond the grid's limits"),
        (["--soc", "0.5", "--position", "plant.yaml"], "cannot be read as bids"),
        (["--state", "nowhere"], "There is no nowhere"),
        (["--day", "2026-01-01"], "Bring the data up to date"),
        (["--out", "plant.yaml"], "would be overwritten"),
        (["--strategy", "oracle"], "needs to know the future"),
    ],
)
def test_bad_input_names_its_cure(bid, options, cure):
    code, said, table = bid(*options)
    assert (code, table) == (2, None)
    assert cure in said


def test_it_needs_no_modbus(tmp_path):
    script = (
        "import sys; sys.modules.update(pymodbus=None, sunspec2=None);"
        "from simulator.cli.main import main;"
        "sys.exit(main('bid demo --day 2025-05-01 --strategy S0'.split()))"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert pd.read_csv(tmp_path / "bids-2025-05-01.csv")["product"].nunique() == 24
