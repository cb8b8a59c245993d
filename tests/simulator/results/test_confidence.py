"""What a backtest says of how sure it is, and of what the battery itself adds."""

import numpy as np
import pandas as pd
from pytest import approx

from controller.plant.site import Command
from controller.strategy import Strategy
from simulator.cli.main import main
from simulator.engine.backtest import backtest, simulate
from simulator.results.report.build import page_of
from tests.simulator.studies.sizing.test_years import write_days
from tests.simulator.sweep.world import clockwork, write_world
from tests.support import synthetic_inputs


class _Idle:
    def command(self, situation):
        return Command()


def run(folder, spreads, **keys):
    """Clockwork moves 2 MWh a day at these spreads, for 20 of wear."""
    world = write_world(folder)
    write_days(folder / "t.csv", "2025-05-01", spreads)
    own = {"idle": Strategy(clockwork().bidder, _Idle())}
    result = backtest(world, own=own, overrides={"period": {"start": "2025-05-01"}} | keys)
    result.write(folder / "out")
    return result.summary["confidence"], page_of(folder / "out")


def test_a_difference_by_hand(tmp_path):
    found, page = run(tmp_path, [110, -40, -15, 10, 160])
    (record,) = found["differences"]
    daily = np.array([200, -100, -50, 0, 300])
    # Five days have one cosine, and Student's t with one degree is 6.314 at 95 %.
    margin = 6.314 * abs(2**0.5 * daily @ np.cos(np.pi * (np.arange(5) + 0.5) / 5))
    assert (record["strategy"], record["against"], record["clear"]) == ("clockwork", "idle", False)
    assert (record["low"], record["high"]) == approx((350 - margin, 350 + margin), rel=1e-3)
    assert (record["worst_day"], record["best_day"]) == ("2025-05-02", "2025-05-05")
    assert (record["worst"], record["drawdown"], record["best_day_share"]) == approx(
        (-100, 150, 6 / 7)
    )
    assert page.answer.startswith("There is no clear winner: clockwork nets 350 EUR more than idle")
    assert page.parts[1].rows[0][:2] == ["clockwork less idle\nno clear winner", "350"]


def test_a_steady_lead_is_clear_and_is_not_credited_to_the_battery_unseen(tmp_path):
    found, page = run(tmp_path, [100] * 5)
    assert found["differences"][0]["clear"]
    assert page.answer.startswith("clockwork nets most")
    assert "--without-battery tells what the battery adds" in page.answer
    assert page.headlines[0].detail == "plant and battery together"


def test_income_that_came_on_one_day_is_told(tmp_path):
    found, page = run(tmp_path, [10] * 9 + [10_000] + [10] * 10)
    # The plant sells 320 a day.
    share = 20_320 / (20_320 + 19 * 340)
    assert found["income"]["clockwork"]["day_ahead"]["best_day_share"] == approx(share)
    assert "76 % came on 10 May 2025" in page.cautions[0]


def test_the_headline_is_what_the_battery_adds(tmp_path, capsys):
    world = write_world(tmp_path)
    assert main(["run", str(world), "--without-battery", "--out", str(tmp_path / "out")]) == 0
    assert (
        "With clockwork, the battery adds 360 EUR. clockwork nets 1,000" in capsys.readouterr().out
    )
    headline = page_of(tmp_path / "out").headlines[0]
    assert (headline.label, headline.value) == ("The battery adds", "360 EUR")
    twin = pd.read_csv(tmp_path / "out/clockwork/without_battery.csv")
    assert (twin["revenue"].sum(), twin["battery_mwh"].abs().sum()) == approx((640, 0))


def test_a_twin_is_a_run_with_no_battery_and_changes_nothing_else():
    keys = {"battery.auxiliary_kw_per_mwh": 2, "market.premium.per_mwh": 9}
    keys |= {"strategies": ["S5"], "period.end": "2025-05-02", "controller.terminal": "none"}
    plain, twinned, bare = (
        simulate(synthetic_inputs(keys | more))
        for more in ({}, {"without_battery": True}, {"battery": {}})
    )
    assert plain.summary["without_battery"] == {}
    assert list(twinned.ledgers) == ["S5"] and twinned.ledgers["S5"].equals(plain.ledgers["S5"])
    assert twinned.tables["S5/without_battery"].equals(bare.ledgers["S5"])
    nets = [it.summary["strategies"]["S5"]["net_with_premium"] for it in (plain, bare)]
    assert twinned.summary["confidence"]["battery"]["S5"]["total"] == approx(nets[0] - nets[1])
