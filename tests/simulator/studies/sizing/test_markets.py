"""Sizing and sweeps with further markets, on a strategy that can be worked by hand."""

import pandas as pd
import pytest
from pytest import approx

from controller.book import Offer
from controller.plant.site import Command
from controller.strategy import Strategy
from market.bids import Curve
from simulator.config.loading import load_config
from simulator.results.report.build import page_of
from simulator.results.report.size import page as size_page
from simulator.studies.sizing.study import size
from simulator.sweep.study import sweep
from tests.simulator.sweep.world import HERE, write_world

STACKER = f"{__name__}:stacker"


class _Stacker:
    """With a battery, it sells 2 MW day-ahead, buys them back, and holds 1 MW of reserve."""

    def bid(self, situation):
        mw = {"day_ahead": 2, "index": -2, "afrr": 1}[situation.stage]
        mw *= bool(situation.site.battery.energy_mwh)
        return Offer([Curve([0], [mw])] * len(situation.products))

    def command(self, situation):
        return Command()


def stacker():
    own = _Stacker()
    return Strategy(own, own, paper_forecasts=True, bidders={"index": own, "afrr": own})


@pytest.fixture
def config(tmp_path):
    """The index is 1 under day-ahead. Reserve pays 10, and half is called at 03:00 for 100."""
    world = write_world(tmp_path)
    table = pd.read_csv(tmp_path / "t.csv", index_col="time", parse_dates=True)
    table.assign(
        price_index=table["price_da"] - 1,
        price_afrr=10,
        price_afrr_energy=100,
        activation_afrr=0.5 * (table.index.hour == 3),
    ).to_csv(tmp_path / "t.csv")
    keys = {
        "market.intraday.index": {"lead_minutes": 60, "fee_per_mwh": 0.25},
        "market.reserve.afrr": {"gate": "09:00", "direction": "up"},
        "battery.soc_initial": 1,
        "economics": {"cost_per_kw": 0, "capacity_fade": 0, "project_years": 10},
        "strategies": [STACKER],
    }
    return load_config(world, keys)


def sized(config, out, paths):
    config = load_config(config, {"economics.income_path": paths})
    return size(config, out, [4], [4], strategies=[STACKER], refine=0, execution=HERE)


def test_a_path_scales_what_a_market_adds_and_not_its_gross_flow(config, tmp_path):
    study = sized(config, tmp_path / "out", {"intraday": [1, 0], "afrr": [1, 0.5]})
    a_day = study.tables["cash_flows"].filter(like="income_").rename(columns=lambda c: c[7:]) / 365
    # The call's half MWh counts day-ahead at 20, and leaves the battery at the mean price of 28.33.
    rest = {"day_ahead": 0.5 * (20 - 680 / 24), "imbalance": 0, "fees": -12, "premium": 0}
    for year, index, afrr in ((1, 48, 240 + 0.5 * 80), (2, 0, 140), (10, 0, 140)):
        expected = rest | {"index_estimate": index, "afrr": afrr}
        assert a_day.loc[year, list(expected)].to_dict() == approx(expected)
    assert not any("rests on reserve" in caution for caution in study.summary["cautions"])


def test_lasting_reserve_gets_a_caution_and_an_index_is_labelled_an_estimate(config, tmp_path):
    summary = sized(config, tmp_path / "out", {}).summary
    assert any("rests on reserve" in caution for caution in summary["cautions"])
    assert "estimated net present value" in summary["answer"]
    sweep(config, {"seed": [1]}, tmp_path / "swept", execution=HERE)
    for page in map(page_of, (tmp_path / "out", tmp_path / "swept")):
        assert any("(index) is an estimate" in caution for caution in page.cautions)
        assert any(heading.endswith("estimate") for heading in page.parts[0].headings)


def test_reserve_with_no_calls_is_told_as_a_part_of_the_first_year(config, tmp_path):
    summary = sized(config, tmp_path / "out", {}).summary
    summary["warnings"] = ["The data has no calls, so afrr is assumed never to be called."]
    # A day has 280 from afrr, 48 from the index, −12 in fees and −4.17 day-ahead.
    first = size_page(tmp_path / "out", summary).cautions[0]
    assert first.startswith("102,200 EUR, or 90 % of the first year's gain, is pay for reserve")


def test_an_auction_is_no_estimate(config, tmp_path):
    auction = {"market.intraday.index": {"gate": "15:00"}}
    summary = sized(load_config(config, auction), tmp_path / "out", {}).summary
    assert summary["estimated_income"] == [] and "estimate" not in summary["answer"]
