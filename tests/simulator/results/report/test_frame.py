import pytest

from simulator.results.report import build, look
from simulator.results.report.page import Headline, Page, Table, Text, Widget


def rendered(text, synthetic=False):
    parts = [
        Table(text, [text], [[text]], text, colours=[text]),
        Text(text, [text]),
        Widget(text, "explorer", {text: text}, text),
    ]
    page = Page(text, text, parts, text, [Headline(text, text, text)], [text], [text], ["plant"])
    summary = {"warnings": [text], "known_from": {text: text}, "config": {"plant": {text: text}}}
    return build.render(page, summary | {"version": text, "synthetic": synthetic})


@pytest.mark.parametrize("text", ["<i>", "</script><!--", '"><a $title'])
def test_no_text_adds_markup(text):
    assert rendered(text).count("<") == rendered("plain").count("<")


def test_synthetic_data_is_labelled():
    assert "Synthetic data." in rendered("a", synthetic=True)
    assert "Synthetic data." not in rendered("a")


def test_warnings_on_money_stand_first_and_notes_on_reading_last():
    money = ["These are what-if prices: doubled.", "a, b: early. Bids that use them look ahead."]
    notes = ["a, b: values of 15 min are averaged to 60 min.", "Nothing uses c."]
    top, end = build.render(Page("", "", []), {"warnings": notes + money}).split("</ul>", 1)
    assert all(text in top and text not in end for text in money)
    assert all(text in end and text not in top for text in notes)
    assert "2 notes on the data" in top


def test_strategies_are_spelled_out_where_they_first_come():
    page = build.render(Page("", "With S5.csv, S5 beats S0. S5 wins.", []), {})
    assert (
        "With S5.csv, S5 (the recommended strategy) beats S0 (the battery idle). S5 wins." in page
    )
    assert "<b>S0</b> benchmark" in page and "<b>S3</b>" not in page


def test_a_strategy_keeps_its_colour_in_any_company():
    colours = look.strategy_colours(["own", "S5", "S0", "other"])
    assert colours["S5"] == look.strategy_colours(["S5"])["S5"]
    assert len(set(colours.values())) == 4
