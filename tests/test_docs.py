"""The docs' examples run, their links lead somewhere, and they cover every key and public name."""

import inspect
import re
from collections import defaultdict
from importlib.util import find_spec
from pathlib import Path

import pytest

import pvbess
from docs import generate_config
from simulator.config.loading import _key_paths, load_config
from simulator.config.root import Config
from simulator.config.section import Section

ROOT = Path(__file__).parents[1]
PAGES = [
    ROOT / "README.md",
    *ROOT.glob("benchmarks/*/README.md"),
    *sorted((ROOT / "docs").glob("*.md")),
]
TEXT = {page: page.read_text(encoding="utf-8") for page in PAGES}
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


def test_the_config_reference_is_current():
    stale = TEXT[generate_config.PAGE] != generate_config.page()
    assert not stale, "run `python -m docs.generate_config`"


def test_the_config_reference_has_every_key():
    parts = re.split(r"^#+ (.*)\n", generate_config.page(), flags=re.M)[1:]
    sections = defaultdict(str)
    for title, text in zip(parts[::2], parts[1::2], strict=True):
        sections[title.strip("`").replace(".NAME", "")] += text
    for path in _key_paths(Config):
        *parents, name = (part for part in path if part != "*")
        listed = f"`{name}`" in sections[".".join(parents) or "Top level"]
        assert listed or ".".join([*parents, name]) in sections, path


class Undescribed(Section):
    said: int = 1
    """It has a description."""
    unsaid: int = 2


def test_a_config_key_needs_a_description(monkeypatch):
    monkeypatch.setattr(generate_config, "Config", Undescribed)
    with pytest.raises(LookupError, match=r"Undescribed\.unsaid has no description"):
        generate_config.page()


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
