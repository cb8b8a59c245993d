"""A site with a load: its physics, S5 under a peak charge, and what is refused."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import pvbess
from controller.dispatch.shaving import holdable
from controller.plant.battery import Battery
from controller.plant.site import Command, Site
from controller.strategy import Strategy
from market.errors import InputError
from simulator.engine.backtest import Backtest
from simulator.engine.strategies import strategy_named
from simulator.results.report.build import page_of
from tests.simulator.engine.test_look_ahead import Spy
from tests.sites import IN_MARKETS, KEYS, ZONE, factory, run_site, site_inputs

LOAD = "site_load_mw"
# No losses, no wear and no solar, with one price, over a week that lies in one month.
PLAIN = {
    "period": {"start": "2025-03-24", "end": "2025-03-28"},
    "plant": {"capacity_mw": 0, "import_limit_mw": 0.8},
    "battery": {"energy_mwh": 0.1, "power_mw": 0.1, "grid_charging": True, "cost_per_kwh": 1}
    | {"charge_efficiency": 1, "discharge_efficiency": 1, "soc_min": 0, "soc_max": 1},
    "retail.import": {"per_mwh": 100},
    "retail.export": None,
    "strategies": ["S5", "oracle"],
}
energies = st.floats(0, 3)


def peak_mw(result, name):
    return -result.ledgers[name]["delivered_mwh"].min()


def steady():
    table = factory()[[LOAD]]
    return table.assign(**{LOAD: table[LOAD].round(1)})


@given(
    st.tuples(*[st.floats(-3, 3)] * 5, energies),
    st.tuples(energies, energies, st.floats(0, 2)),
    st.booleans(),
    st.floats(0, 2),
)
def test_no_command_breaks_a_limit_beside_a_load(command, given_mwh, grid_charging, export_mw):
    (available, load, stored), battery = given_mwh, Battery(2, 1, 0.9, 0.9, 0, 1, 0, grid_charging)
    done = Site(battery, 3, export_mw, 1.5).respond(
        Command(*command), available, stored, 1.0, load_mwh=load
    )
    produced = available - done.curtailed_mwh
    assert done.delivered_mwh == approx(produced + done.battery_mwh - load)
    assert min(-1.5, available - load) - 1e-9 <= done.delivered_mwh <= export_mw + 1e-9
    assert grid_charging or -done.battery_mwh <= produced + 1e-9


def test_the_level_that_can_be_held():
    """1 MWh covers two hours of 3 MW down to 2.5. The second charge counts only the last."""
    net, battery = np.array([[1.0, 3, 3, 0, 4]]), (1.0, 2.0, 2.0, 9.0, 1.0, 1.0)
    counts = np.array([[1, 1, 1, 1, 0], [0, 0, 0, 0, 1]], bool)
    held = holdable(net, net + np.inf, counts, np.zeros(2), np.ones(2), 1.0, battery)
    assert held[0] == approx([2.5, 3], abs=0.02)


def test_a_regular_peak_is_shaved_as_far_as_the_battery_reaches():
    """0.1 MWh covers the hour of 0.4 MW down to the 0.3 of the other nine."""
    result = run_site(PLAIN, steady())
    assert peak_mw(result, "oracle") == approx(0.3, abs=1e-3)
    assert peak_mw(result, "S5") == approx(0.3, abs=0.012)
    assert result.summary["without_battery"]["S5"]["bill_peaks"] == approx(4800 * 120 / 743)


def test_a_peak_that_is_set_already_is_not_shaved_again():
    ledgers = run_site(PLAIN | {"retail.peak_so_far_mw": 0.45}, steady()).ledgers
    assert ledgers["S5"]["battery_mwh"].clip(0).sum() < 1e-6
    table = steady()
    table.loc["2025-03-24 02:00Z", LOAD] = 0.6
    assert run_site(PLAIN, table).ledgers["S5"]["battery_mwh"]["2025-03-25":].clip(0).sum() < 1e-6


def test_it_meets_a_load_that_no_forecast_saw():
    table = steady()
    table.loc["2025-03-26 13:00Z", LOAD] = 0.38
    ledger = run_site(PLAIN | {"battery.energy_mwh": 0.4, "strategies": "S5"}, table).ledgers["S5"]
    assert -ledger["delivered_mwh"]["2025-03-26 13:00Z"] <= 0.301


def test_a_load_over_the_connection_is_served_and_the_battery_adds_nothing_to_it():
    result = run_site({"plant.import_limit_mw": 0.15, "strategies": ["S5", "oracle"]})
    assert any("passes plant.import_limit_mw" in text for text in result.summary["warnings"])
    for ledger in result.ledgers.values():
        over = ledger[ledger["delivered_mwh"] < -0.15 - 1e-9]
        assert len(over) and (over["battery_mwh"] >= 0).all()


def test_the_battery_may_be_kept_from_exporting_while_solar_does():
    table = factory().assign(price_da=lambda t: 5 * t["price_da"] - 200)
    table[LOAD] /= 4
    for allowed in (True, False):
        keys = {"retail.export.battery": allowed, "strategies": ["S5", "oracle"]}
        for ledger in run_site(keys, table).ledgers.values():
            exporting = ledger[ledger["delivered_mwh"] > 1e-9]
            assert len(exporting) and (exporting["battery_mwh"] > 1e-9).any() == allowed


def test_an_export_price_above_the_import_price_pays_only_the_net_flow():
    keys = PLAIN | {"retail.export": {"per_mwh": 150}, "retail.peaks": []}
    figures = run_site(keys, steady()).summary["strategies"]
    # Five days of 24 × 0.1 + 10 × 0.2 + 0.1 MWh.
    assert figures["oracle"]["bill"] == approx(5 * 4.5 * 100)
    assert figures["S5"]["exported_mwh"] == 0


@pytest.mark.parametrize("keys", [{}, IN_MARKETS, IN_MARKETS | {"battery.grid_charging": False}])
def test_it_gains_passes_the_audit_and_repeats_from_its_folder(keys, tmp_path, shared):
    result = run_site(keys | {"strategies": ["S0", "S5", "oracle"]})
    result.write(tmp_path)
    audit = [sys.executable, shared / "tools" / "audit.py", tmp_path / "config.yaml", tmp_path]
    done = subprocess.run(audit, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert not keys or "(0 self-made)" in done.stdout.splitlines()[1]
    assert result.table()["net"].is_monotonic_increasing
    again = pvbess.backtest(tmp_path / "config.yaml", overrides={"strategies": "S5"})
    pd.testing.assert_frame_equal(again.ledgers["S5"], result.ledgers["S5"])


def test_in_the_markets_the_net_delivery_is_bid():
    keys = IN_MARKETS | {"contracts.peak_charges": {"per_mw": 12000, "period": "month"}}
    result = run_site(keys)
    assert list(result.ledgers) == ["S0", "S5"]
    for ledger in result.ledgers.values():
        assert ledger["imbalance_mwh"].abs().sum() < 0.2 * ledger["load_mwh"].sum()
    assert peak_mw(result, "S5") < peak_mw(result, "S0") + 0.02


def test_the_report_says_why_each_peak_was_no_lower(tmp_path):
    table = steady()
    table.loc["2025-03-27 05:00Z", LOAD] = 0.6
    run_site(PLAIN | {"battery.energy_mwh": 0.3}, table).write(tmp_path)
    page = page_of(tmp_path)
    (peak,) = next(part for part in page.parts if part.title == "Each peak with S5").rows
    assert peak[1:5] == ["Thu 27 Mar, 06:00", "The battery was at full power", "500.0", "600.0"]
    assert any("understates peaks" in caution for caution in page.cautions)


def decisions(keys, table, until):
    inputs = site_inputs(keys | {"strategies": "S0"}, table)
    spy = Spy(strategy_named("S5", inputs.config))
    Backtest(inputs, own={"spy": Strategy(spy, spy)}).advance(until)
    return spy.decisions


@pytest.mark.parametrize("keys", [{"battery.energy_mwh": 0.2}, IN_MARKETS], ids=["retail", "bids"])
def test_no_decision_sees_the_future_of_the_load(keys):
    table, hour = factory(), pd.Timedelta(hours=1)
    table["site_load_forecast_mw"] = table[LOAD].shift(168).fillna(0.1)
    eve = table.index.tz_convert(ZONE).tz_localize(None).normalize() - 24 * hour
    known_from = dict.fromkeys([LOAD, "power_mw"], table.index + hour)
    for column, clock in (("price_da", 13), ("site_load_forecast_mw", 12)):
        known_from[column] = (eve + clock * hour).tz_localize(ZONE)
    honest = decisions(keys, table, None)
    for time in ("2025-03-31 00:00", "2025-03-31 08:00", "2025-03-31 12:00"):
        now, changed = pd.Timestamp(time, tz=ZONE), table.copy()
        for column, instants in known_from.items():
            changed.loc[instants > now, column] *= 1.7
        made = decisions(keys, changed, int(now.timestamp()) + 30 * 3600)
        count = sum(when <= now.timestamp() for when, _ in made)
        assert made[:count] == honest[:count] and made != honest[: len(made)]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"strategies": ["S0", "S2"]}, "S2: S1 to S4 are the paper's"),
        ({"market.intraday": "european"}, "bids in no market, cannot keep to market.intraday"),
        ({"contracts.import_charges": {"per_mwh": 1}}, "contracts.import_charges"),
        ({"retail.import.column": "price_surplus"}, "known in advance"),
        ({"retail.import.column": "absent"}, "no column absent"),
        (IN_MARKETS | {"plant.import_limit_mw": 0}, "set plant.import_limit_mw"),
        ({"forecast.holidays": "XX"}, "is no country"),
    ],
)
def test_what_does_not_fit_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        site_inputs(keys)


def test_a_negative_or_absent_load_is_refused():
    with pytest.raises(InputError, match="a load cannot be negative"):
        site_inputs(table=factory().assign(site_load_mw=lambda t: t[LOAD] - t["power_mw"]))
    with pytest.raises(InputError, match="no column site_load_mw"):
        site_inputs(table=factory().drop(columns=LOAD))
    with pytest.raises(InputError, match="makes no bids"):
        pvbess.bid(KEYS, "2025-04-01")


def test_a_wrong_clock_or_unit_shows():
    table = factory("2025-02-15", "2025-05-15")

    def warned(load):
        return " ".join(site_inputs(table=table.assign(site_load_mw=load)).warnings)

    assert LOAD not in warned(table[LOAD])
    assert "centred on 20:00" in warned(np.roll(table[LOAD], 8))
    assert "Check the unit of both" in warned(1000 * table[LOAD])
    summer = table.index > "2025-03-30 01:00Z"
    assert "1.0 h later in summer" in warned(np.where(summer, np.roll(table[LOAD], 1), table[LOAD]))


def test_a_command_has_five_values_and_keeps_its_peak_beside_them():
    command = Command(1.0, -2.0, 3.0, 4.0, -5.0, peak_mwh=6.0)
    target, lowest, highest, above, absorb = command
    assert (target, lowest, highest, above, absorb) == (1, -2, 3, 4, -5)
    for copy in (command._replace(target_mwh=0.0), pickle.loads(pickle.dumps(command))):
        assert isinstance(copy, Command) and copy.peak_mwh == 6
    assert Command._make(command).peak_mwh == Command().peak_mwh == np.inf
