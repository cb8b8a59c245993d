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
        "Intraday auction\nearly": ["−80", "20"],
        "Continuous intraday\nindex, estimate": ["−45", "5"],
        "Upward reserve\nup": ["160", "135"],
        "Imbalance": ["0", "0"],
        "Fees": ["−1", "−1"],
        "Wear": ["0", "0"],
        "Net, estimate": ["184", "184"],
    }
    (bars,) = part(page, "Where the money came from").figure.data
    assert {label: gain for label, gain in zip(bars.y, bars.x, strict=True) if gain} == {
        "Shifting": 25,
        "Intraday auction\nearly": 20,
        "Continuous intraday\nindex, estimate": 5,
        "Upward reserve\nup": 135,
        "Fees": -1,
        "Total, estimate": 184,
    }


def test_bids_won_and_lost_are_counted_by_block(folder):
    page = page_of(folder)
    assert part(page, "Reserve bids").rows == [
        ["Upward reserve\nown, up", "2", "0", "1", "1", "0.50", "13.33"]
    ]
    tiles, lost = part(page, "Reserve held by own").figure.data
    assert (tiles.z.tolist(), list(lost.y)) == ([[1], [0]], [18])


def test_uncovered_reserve_is_a_caution(tmp_path):
    # A full hour's energy is there for four intervals, and half of it for eight.
    write_stacked(tmp_path, {"battery.soc_initial": 0.1})
    assert any("own left 33.3 % of its reserve" in text for text in page_of(tmp_path).cautions)


def test_pay_for_reserve_that_is_never_called_is_the_first_caution(folder, tmp_path):
    # Twelve hours at 10 are 120. The trades net 24, and with no call nothing else moves.
    write_stacked(tmp_path, calls=False)
    first = page_of(tmp_path).cautions[0]
    assert first.startswith("120 EUR, or 83 % of own's net, is pay for reserve that is assumed")
    assert "never to be called (up)" in first
    assert "never to be called" not in " ".join(page_of(folder).cautions)


def test_the_names_of_markets_are_spelled_out(folder):
    names = (
        (folder / "report.html").read_text("utf-8").split('class="names">')[1].split("</div>")[0]
    )
    assert "<b>early</b> an intraday auction, which closes at 15:00 on the day before" in names
    assert "<b>index</b> intraday trading until 60 minutes before delivery" in names
    assert "<b>up</b> reserve. The battery is paid to stand ready to give more power" in names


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
