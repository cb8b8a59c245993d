"""A backtest's report and terminal output with further markets. See stacked.py for the day."""

import pytest

from simulator.cli.run import show_backtest
from simulator.results import cash
from simulator.results.folder import csv_text, read_summary
from simulator.results.report import run
from simulator.results.report.build import page_of
from simulator.results.report.ledgers import Ledgers
from tests.simulator.results.report.stacked import write_stacked


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    write_stacked(out := tmp_path_factory.mktemp("stacked"))
    return out


def part(page, title):
    return next(part for part in page.parts if part.title == title)


def test_an_unwound_position_counts_at_its_price_difference(folder):
    page = page_of(folder)
    assert {row[0]: row[1:] for row in part(page, "Income by source").rows} == {
        "Day-ahead": ["150", "25"],
        "early": ["−80", "20"],
        "index, estimate": ["−45", "5"],
        "up": ["160", "135"],
        "Imbalance": ["0", "0"],
        "Fees": ["−1", "−1"],
        "Wear": ["0", "0"],
        "Net, estimate": ["184", "184"],
    }
    (bars,) = part(page, "Where the money came from").figure.data
    assert {label: gain for label, gain in zip(bars.y, bars.x, strict=True) if gain} == {
        "Shifting": 25,
        "early": 20,
        "index, estimate": 5,
        "up": 135,
        "Fees": -1,
        "Total, estimate": 184,
    }


def test_bids_won_and_lost_are_counted_by_block(folder):
    page = page_of(folder)
    assert part(page, "Reserve bids").rows == [["own, up", "2", "0", "1", "1", "0.50", "13.33"]]
    tiles, lost = part(page, "Reserve held by own").figure.data
    assert (tiles.z.tolist(), list(lost.y)) == ([[1], [0]], [18])


def test_uncovered_reserve_is_a_caution(tmp_path):
    # A full hour's energy is there for four intervals, and half of it for eight.
    write_stacked(tmp_path, {"battery.soc_initial": 0.1})
    assert any("own left 33.3 % of its reserve" in text for text in page_of(tmp_path).cautions)


def test_only_income_at_an_index_is_an_estimate(folder, capsys):
    page = page_of(folder)
    assert "an estimated 184 EUR" in page.answer and "estimate" in page.headlines[0].label
    assert "no intraday" not in " ".join(page.assumptions)
    show_backtest(read_summary(folder), folder)
    printed = capsys.readouterr().out
    assert "own*" in printed and "S0*" not in printed and "index, estimate" in printed
    assert "solar" not in f"{printed} {page.subtitle} {part(page, 'Monthly figures')}".lower()


def test_every_payment_outside_the_markets_gets_a_line(tmp_path, made_up_run, monkeypatch):
    monkeypatch.setattr(cash, "EXTRAS", ("premium", "land_rent", "unused"))
    summary = made_up_run(tmp_path, ["S5"], "2025-05-01", "2025-05-01")
    ledger = Ledgers.read(tmp_path, summary).common.assign(premium=2.0, land_rent=-1.0, unused=0.0)
    (tmp_path / "S5/ledger.csv").write_text(csv_text(ledger))
    summary["strategies"]["S5"] |= {"premium": 48, "land_rent": -24, "unused": 0}
    page = run.page(tmp_path, summary)
    lines = dict(part(page, "Income by source").rows)
    assert (lines["Premium"], lines["Land rent"]) == ("48", "−24") and "Unused" not in lines
    assert "Land rent" in part(page, "Where the money came from").figure.data[0].y
    assert "there is no intraday or reserve income" in page.assumptions[0]
