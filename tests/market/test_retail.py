"""Bills worked by hand."""

import json
from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from controller.strategy import State
from market.errors import InputError
from market.hours import Hours, country_of
from market.urdb import read_urdb
from simulator.config.loading import load_config
from tests.support import record_of

ALWAYS = [[0] * 24] * 12
URDB = {
    "energyratestructure": [[{"rate": 0.1, "adj": 0.02, "max": 1000}, {"rate": 0.2}]],
    "energyweekdayschedule": ALWAYS,
    "energyweekendschedule": ALWAYS,
}


def tariff(zone="UTC", **keys):
    keys = {"import": {"per_mwh": 0}} | keys if "urdb" not in keys else keys
    return load_config({"retail": keys, "market": {"timezone": zone}}).retail_tariff()


def imports(first, stop, mw=0.0, zone="UTC", minutes=60):
    times = pd.date_range(first, stop, freq=f"{minutes}min", tz=zone, inclusive="left")
    return pd.Series(float(mw), times)


def settled(retail, import_mw, **columns):
    """The bill by month and by part."""
    record = record_of(pd.DataFrame(columns, import_mw.index), str(import_mw.index.tz))
    delivered_mwh = -import_mw.to_numpy() * record.timeline.step_h
    bill = retail.settle(record.in_hindsight(), range(len(import_mw)), delivered_mwh)
    return pd.DataFrame(bill._asdict()).groupby(import_mw.index.month, sort=False).sum()


def test_the_bill_by_month_and_by_part():
    keys = {
        "import": {"spot": 1.1, "per_mwh": 50, "column": "grid"},
        "export": {"spot": 1, "per_mwh": -5},
        "peaks": {"per_mw": 3100, "period": "month"},
        "fixed_per_month": 31,
        "fixed_per_day": 2,
    }
    mw = imports("2023-01-31", "2023-03-01")
    mw["2023-01-31 10:00"], mw["2023-02-02 10:00"], mw["2023-02-03 10:00"] = 2, 1, -3
    bill = settled(tariff(**keys), mw, price_da=100.0, grid=7.0)
    assert bill.loc[1].tolist() == approx([2 * 167, 0, 2 * 3100 / 31, 1 + 2])
    assert bill.loc[2].tolist() == approx([167, -3 * 95, 3100, 31 + 56])


def test_times_of_use_follow_the_real_calendar():
    """February 2024 has 21 weekdays with its leap day. March has 21, less Good Friday."""
    zone = "Europe/Berlin"
    prices = {"workdays 16:00-19:00": 100, "Sun 2-3": 1, "otherwise": 0}
    retail = tariff(zone, **{"import": {"time_of_use": prices}})
    bill = settled(retail, imports("2024-02-01", "2024-04-01", 1, zone))
    # The last of March's five Sundays has no hour from 02:00.
    assert bill["imports"].tolist() == approx([21 * 300 + 4, 20 * 300 + 4])
    assert settled(retail, imports("2024-10-27", "2024-10-28", 1, zone))["imports"].item() == 2


def test_an_interval_across_two_prices_pays_their_mean():
    retail = tariff(**{"import": {"time_of_use": {"22:30-06:00": 10, "06:00-22:30": 30}}})
    bill = settled(retail, imports("2024-01-01", "2024-01-02", 1))
    assert bill["imports"].item() == approx(7.5 * 10 + 16.5 * 30)


def test_hours_as_people_type_them():
    typed = Hours.parse("November – february, Monday - Friday 16 - 19; Sat 9:00-10:00")
    assert typed.cells[:, :7].sum() == 12 * (4 * 5 * 3 + 12)
    assert country_of("Europe/Oslo") == "NO" and country_of("UTC") is None


def test_each_peak_has_its_own_window():
    peaks = [
        {"per_mw": 100, "period": "month"},
        {"per_mw": 1000, "period": "month", "during": "Jan Mon-Fri 16:00-19:00", "least_mw": 0.1},
    ]
    mw = imports("2024-01-01", "2024-03-01")
    mw["2024-01-06 17:00"], mw["2024-01-08 18:00"], mw["2024-01-08 19:00"] = 5, 2, 4
    assert settled(tariff(peaks=peaks), mw)["peaks"].tolist() == approx([500 + 2000, 0])


def test_a_ratchet_and_a_least_demand():
    peak = {"per_mw": 10, "period": "month", "least_mw": 2, "ratchet": {"share": 0.8, "months": 2}}
    mw = imports("2024-01-01", "2024-06-01", 1)
    mw["2024-02-05 12:00"] = 10
    assert settled(tariff(peaks=peak), mw)["peaks"].tolist() == approx([20, 100, 80, 80, 20])


def test_a_peak_is_measured_over_its_own_interval():
    mw = imports("2024-04-01", "2024-05-01", minutes=5)
    mw["2024-04-02 10:10"], mw["2024-04-02 10:15"] = 9, 6
    fees = [
        settled(tariff(peaks={"per_mw": 1, "period": "month", "minutes": n}), mw)["peaks"].item()
        for n in (None, 15, 30)
    ]
    assert fees == approx([9, 3, 2.5])


def test_steps_go_by_the_mean_of_the_highest_days_and_tiers_by_the_excess():
    mw = imports("2024-04-01", "2024-05-01", 1)
    mw["2024-04-02 10:00"], mw["2024-04-02 11:00"], mw["2024-04-09 10:00"] = 7, 7, 4
    stepped = {"period": "month", "highest_days": 3, "steps": {2: 10, 4: 20, 8: 50}}
    assert settled(tariff(peaks=stepped), mw)["peaks"].item() == approx(20)
    assert settled(tariff(peaks=stepped), 3 * mw)["peaks"].item() == approx(50)
    agreed = {"period": "month", "per_mw": 10, "least_mw": 5, "tiers": {5: 30}}
    assert settled(tariff(peaks=agreed), mw)["peaks"].item() == approx(50 + 60)


def test_the_peak_so_far_counts_in_the_first_period_only():
    retail = tariff(peaks={"per_mw": 10, "period": "month"}, peak_so_far_mw=3)
    bill = settled(retail, imports("2024-04-16", "2024-06-01", 1))
    assert bill["peaks"].tolist() == approx([30 / 2, 10])


@pytest.mark.parametrize(("hours", "paid"), [(2000, 16530 + 171_800), (3000, 191_790 + 47_400)])
def test_the_hours_of_use_pick_a_price_pair(hours, paid):
    pairs = [{"per_mw": 191_790, "per_mwh": 15.8}, {"per_mw": 16530, "per_mwh": 85.9}]
    mw = imports("2023-01-01", "2024-01-01")
    mw.iloc[:hours] = 1
    assert settled(tariff(peaks={"period": "year", "pairs": pairs}), mw).sum().sum() == approx(paid)


def test_urdb_tiers_net_metering_and_a_minimum_bill():
    mw = imports("2024-11-01", "2025-02-01")
    mw["2024-11-02 12:00"], mw["2024-12-02 12:00"], mw["2025-01-02 12:00"] = -2, 5, 1
    netted = URDB | {"dgRules": "Net Metering", "minCharge": 15, "minChargeUnits": "$/month"}
    assert settled(tariff(urdb=netted), mw).sum(axis=1).tolist() == approx([15, 120 + 400, 120])
    replaced = tariff(urdb=netted, export={"per_mwh": 1})
    assert settled(replaced, mw).sum(axis=1).tolist() == approx([15, 120 + 800, 120])
    mw["2024-12-02 12:00"] = 0  # Credit lapses with the year.
    assert settled(tariff(urdb=netted), mw).sum(axis=1).tolist() == approx([15, 15, 120])


def test_what_a_urdb_file_has_and_is_not_billed_is_named():
    more = {"coincidentratestructure": [[{"rate": 3}]], "lookbackPercent": 0.5, "name": "A"}
    unbilled = read_urdb({"items": [URDB | more | {"fueladjustmentsmonthly": [0] * 12}]})[1]
    assert unbilled == ["coincidentratestructure", "lookbackpercent"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"import": {"time_of_use": {"0-12": 1, "13-24": 2}}}, "no price for Mon 12:00 in Jan"),
        (
            {"import": {"time_of_use": {"Mon-Sun": 1, "Jun Sat": 2}}},
            "two prices for Sat 00:00 in Jun",
        ),
        ({"import": {"time_of_use": {"evenings": 1}}}, "cannot read 'evenings'"),
        ({"peaks": {"period": "year"}}, "give its price"),
        ({"peaks": {"period": "year", "per_kw": 1}}, "Did you mean retail.peaks.0.per_mw"),
        ({"peak_so_far_mw": 1}, "which are none"),
        ({"urdb": "absent.json"}, "cannot be read"),
        ({"urdb": URDB | {"demandRateUnit": "kVA"}}, "only kW is billed"),
        ({"urdb": URDB | {"dgrules": "Buy All Sell All"}}, "give retail.export"),
        ({"urdb": URDB | {"energyweekendschedule": [[1] * 24] * 12}}, "should name a period"),
        ({"urdb": URDB | {"energyratestructure": [3]}}, "not laid out as"),
    ],
)
def test_a_faulty_tariff_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        tariff(**keys)


def test_a_urdb_file_lies_beside_the_config(tmp_path):
    (tmp_path / "t.json").write_text(json.dumps(URDB), "utf-8-sig")
    (tmp_path / "c.yaml").write_text("retail: {urdb: t.json}")
    assert load_config(tmp_path / "c.yaml").retail_tariff().imports.bands[0].per_mwh == approx(120)


@given(st.integers(0, 999), st.integers(1, 3), st.sampled_from([15, 30, 60]))
def test_the_state_keeps_the_peak_that_is_billed(seed, highest_days, minutes):
    keys = {"highest_days": highest_days, "minutes": minutes, "during": "06:00-20:00"}
    (charge,) = tariff(peaks={"per_mw": 1, "period": "month", **keys}).peaks
    mw = imports("2024-04-01", "2024-04-06", minutes=15)
    timeline, state = record_of(mw.to_frame("a")).timeline, State.opening(0)
    taken_mwh = np.random.default_rng(seed).exponential(size=len(mw))
    for row, mwh in enumerate(taken_mwh):
        state = state.metered([charge], timeline, row, mwh)
    blocks = (mw + 4 * taken_mwh).resample(f"{minutes}min").mean().between_time("06:00", "19:59")
    expected = blocks.resample("D").max().nlargest(highest_days)
    kept = pd.Series(state.peaks_mw["peak"]).nlargest(highest_days)
    assert kept.tolist() == approx(expected.tolist())
    assert date.fromisoformat(kept.index[0]) == expected.index[0].date()
    (billed,) = charge.billed(timeline, range(len(mw)), taken_mwh)
    assert billed.peak_mw == approx(expected.mean())
