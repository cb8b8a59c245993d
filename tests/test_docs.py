"""The docs' examples run, their links lead somewhere, and they cover every key and public name."""

import inspect
import re
from importlib.util import find_spec
from pathlib import Path

import pytest

import pvbess
from simulator.config.loading import _key_paths, load_config
from simulator.config.root import Config

ROOT = Path(__file__).parents[1]
PAGES = [
    ROOT / "README.md",
    *ROOT.glob("benchmarks/*/README.md"),
    *sorted((ROOT / "docs").glob("*.md")),
]
TEXT = {page: page.read_text(encoding="utf-8") for page in PAGES}
SECTION_PAGES = {
    "intraday": "markets.md", "reserve": "markets.md",
    "contracts": "contracts.md", "retail": "sites.md",
    "data": "data.md", "economics": "finance.md", "value": "value.md", "scada": "operate.md",
    "hedge": "hedge.md", "income_loss": "income-loss.md", "system": "system.md",
}  # fmt: skip
EXAMPLES = {
    page.name: re.findall(r"```python\n(.*?)```", text, re.S) for page, text in TEXT.items()
}


@pytest.mark.parametrize("page", [name for name, blocks in EXAMPLES.items() if blocks])
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in EXAMPLES[page]:
        exec(block, names)
    assert len(names) > 1


def test_links_lead_somewhere():
    for page, text in TEXT.items():
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
            linked = (page.parent / target).resolve() if target else page
            assert linked.exists(), f"{page.name} links to {target}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", TEXT[linked], re.M)
                slugs = [re.sub(r"[^\w\- ]", "", h.lower()).replace(" ", "-") for h in headings]
                assert anchor in slugs, f"{page.name} links to {target}#{anchor}"


def test_benchmarks_are_given_as_modules_that_exist():
    # Run as a file, a benchmark cannot import its siblings.
    text = "".join(TEXT.values())
    assert "python benchmarks/" not in text
    modules = set(re.findall(r"python -m (benchmarks[\w.]*\w)", text))
    assert modules and all(map(find_spec, modules))


def documented(path):
    """Whether code type names it whole, or a page or part about its section has a row for it."""
    section, *rest = (part for part in path if part != "*")
    if not rest:
        return any(re.search(rf"`{section}[`.]", text) for text in TEXT.values())
    for page, text in TEXT.items():
        spans = " ".join(re.findall(r"`([^`\n]+)`", text))
        if re.search(rf"(?<![\w.]){re.escape('.'.join([section, *rest]))}\b", spans):
            return True
        own_page = page.name == SECTION_PAGES.get(rest[0] if section == "market" else section)
        for part in (
            [text] if own_page else re.findall(rf"## `{section}`\n(.*?)(?=\n## |$)", text, re.S)
        ):
            for row in re.findall(r"^\|.*", part, re.M):
                named = re.findall(r"\w+", " ".join(re.findall(r"`([^`]+)`", row)))
                if set(rest) <= set(named):
                    return True
    return False


def test_every_config_key_is_documented():
    assert [".".join(path) for path in _key_paths(Config) if not documented(path)] == []
    assert not documented(("battery", "capacity_mw")), "that is a key of another section"


@pytest.mark.parametrize("example", sorted((ROOT / "configs").glob("*.yaml")), ids=lambda p: p.name)
def test_example_configs_load(example):
    assert load_config(example).synthetic


def test_the_public_api_is_pinned_and_listed():
    signatures = {
        "Command": "target_mwh battery_min_mwh battery_max_mwh curtail_above_mwh absorb_mwh",
        "Curve": "prices volumes_mw",
        "Offer": "curves schedule_mwh memo",
        "Strategy": "bidder controller paper_forecasts",
        "Situation": "known site state day outlook terminal note",
        "backtest": "config table own overrides",
        "bid": "config day soc position state overrides",
        "built_in": "name config",
        "forecast": "config table overrides",
        "read": "file column timezone label where dates decimal missing time_column sheet encoding",
        "study": "name config table overrides",
        "value": "config table overrides",
        "load_config": "source overrides",
        "size": "config out energy_mwh power_mw",
        "sweep": "config vary out",
    }
    assert sorted(pvbess.__all__) == sorted([*signatures, "InputError", "Result"])
    for name, expected in signatures.items():
        parameters = list(inspect.signature(getattr(pvbess, name)).parameters)
        assert parameters[: len(expected.split())] == expected.split()
    assert all(f"`{name}" in TEXT[ROOT / "docs" / "python.md"] for name in pvbess.__all__)
