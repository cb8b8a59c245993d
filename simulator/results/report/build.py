"""The frame of every report: one HTML file that needs nothing else."""

import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from html import escape
from pathlib import Path
from string import Template
from typing import Any

from plotly.io.json import to_json_plotly
from plotly.offline import get_plotlyjs

from market.errors import InputError
from simulator.results.folder import SUMMARY, read_summary, write_text
from simulator.results.reliability import bears_on_money
from simulator.results.report import (
    forecast,
    hedge,
    income_loss,
    phrases,
    run,
    site,
    size,
    sweep,
    system,
    value,
)
from simulator.results.report.look import TEMPLATE
from simulator.results.report.page import Chart, Page, Part, Table, Text, Widget
from simulator.wording import counted

REPORT = "report.html"
# By the `command` in a summary.
_PAGES: dict[str, Callable[[Path, dict[str, Any]], Page]] = {
    "run": run.page,
    "size": size.page,
    "sweep": sweep.page,
    "value": value.page,
    "forecast": forecast.page,
    "hedge": hedge.page,
    "income_loss": income_loss.page,
    "system": system.page,
}
_SYNTHETIC = (
    '<p class="synthetic"><b>Synthetic data.</b> These figures show how pvbess works. '
    "They say nothing about any real plant or market.</p>"
)
_SHORT = 12  # Characters. A cell with more gets room, lest it wrap at every word.
_HOVER_TAG = re.compile(r"&lt;(/?extra|br|/?b)&gt;")


def write_report(folder: Path) -> Path:
    """Write report.html from the other files in a result folder, and return its path."""
    write_text(folder / REPORT, render(page_of(folder), read_summary(folder)))
    return folder / REPORT


def page_of(folder: Path) -> Page:
    summary = read_summary(folder)
    if (command := summary.get("command")) not in tuple(_PAGES):
        raise InputError(f"{folder / SUMMARY} is not from a command that has a report.")
    try:
        on_retail = command == "run" and summary["config"].get("retail")
        return (site.page if on_retail else _PAGES[str(command)])(folder, summary)
    except FileNotFoundError as error:
        raise InputError(f"{error.filename} is missing. Run `pvbess {command}` again.") from None


def render(page: Page, summary: Mapping[str, Any]) -> str:
    headlines = (
        f"<div><dt>{escape(item.label)}</dt><dd>{escape(item.value)}"
        f"<small>{escape(item.detail)}</small></dd></div>"
        for item in page.headlines
    )
    cautions, others = _cautions(page, summary)
    parts = [*page.parts, *_small_print(page, summary, others)]
    sections = list(map(_section, parts))
    texts = (section.partition("<script")[0] for section in sections[: len(page.parts)])
    said = " ".join([page.answer, *cautions, *texts])
    sections.insert(1, _names(said, summary.get("config", {})))
    widgets = dict.fromkeys(part.name for part in parts if isinstance(part, Widget))
    return Template(_asset("frame.html")).substitute(
        title=escape(page.title),
        subtitle=escape(page.subtitle),
        synthetic=_SYNTHETIC if summary.get("synthetic") else "",
        answer=escape(phrases.spelled_out(page.answer)),
        headlines="".join(headlines),
        cautions="".join(f"<li>{escape(caution)}</li>" for caution in cautions),
        parts="\n".join(sections),
        footer=escape(_provenance(summary)),
        style=_asset("frame.css"),
        template=_json(TEMPLATE),
        plotly=get_plotlyjs(),
        scripts="\n".join(_asset(f"{name}.js") for name in ("frame", *widgets)),
    )


def _cautions(page: Page, summary: Mapping[str, Any]) -> tuple[list[str], list[str]]:
    """What stands under the answer, and the warnings that are left for the end."""
    warnings = summary.get("warnings", ())
    first = [*summary.get("assumptions", ()), *page.cautions, *filter(bears_on_money, warnings)]
    if others := [warning for warning in warnings if warning not in first]:
        first.append(f"The end of this report has {counted(len(others), 'note')} on the data.")
    return list(dict.fromkeys(first)), others


def _names(said: str, config: Mapping[str, Any]) -> str:
    """The meaning of each name that a page uses and does not explain."""
    lines = "".join(
        f"<p><b>{escape(name)}</b> {escape(meaning)}.</p>"
        for name, meaning in phrases.meanings(config)
        if re.search(rf"\b{re.escape(name)}\b", said) and escape(meaning) not in said
    )
    return lines and f'<section><h2>The names</h2><div class="names">{lines}</div></section>'


def _asset(name: str) -> str:
    return (Path(__file__).parent / name).read_text(encoding="utf-8")


def _provenance(summary: Mapping[str, Any]) -> str:
    text = f"Computed by pvbess {summary.get('version', '')}."
    if digest := summary.get("input_sha256"):
        text += f" The input table's SHA-256 starts with {digest[:12]}."
    return f"{text} Every setting is in config.yaml, beside this file."


def _small_print(page: Page, summary: Mapping[str, Any], notes: list[str]) -> Iterator[Part]:
    if notes:
        yield Text("Notes on the data", notes)
    if page.assumptions:
        yield Text("Assumptions", page.assumptions)
    if known := summary.get("known_from"):
        headings = ("Column", "Known from")
        yield Table(
            "When data became known", headings, [*known.items()], text_columns=2, folded=True
        )
    config = summary.get("config", {})
    if rows := [row for name in page.settings for row in _settings(name, config.get(name))]:
        yield Table("Settings", ("Key", "Value"), rows, text_columns=2, folded=True)


def _settings(key: str, content: Any) -> Iterator[tuple[str, str]]:
    if isinstance(content, Mapping):
        for name, inner in content.items():
            yield from _settings(f"{key}.{name}", inner)
    elif content is not None:
        yield key, content if isinstance(content, str) else json.dumps(content, ensure_ascii=False)


def _section(part: Part) -> str:
    title = f"<h2>{escape(part.title)}</h2>" if part.title else ""
    if isinstance(part, Text):
        paragraphs = "".join(f"<p>{escape(text)}</p>" for text in part.paragraphs)
        return f'<section class="text">{title}{paragraphs}</section>'
    note = f'<p class="note">{escape(part.note)}</p>' if part.note else ""
    if isinstance(part, Table):
        if part.folded:
            return f"<details><summary>{title}</summary>{note}{_table(part)}</details>"
        return f"<section>{title}{note}{_table(part)}</section>"
    if isinstance(part, Chart):
        kind, data = "chart", _inert(json.loads(to_json_plotly(part.figure)))
    else:
        kind, data = part.name, part.data
    width = ' class="half"' if isinstance(part, Chart) and part.half else ""
    return (
        f'<section{width}>{title}{note}<div class="{kind}" role="figure" '
        f'aria-label="{escape(part.title)}"></div>'
        f'<script type="application/json">{_json(data)}</script></section>'
    )


def _table(table: Table) -> str:
    def cells(tag: str, texts: Sequence[str], colour: str = "") -> Iterator[str]:
        for position, text in enumerate(texts):
            main, _, small = map(escape, str(text).partition("\n"))
            dot = f'<i style="background:{escape(colour)}"></i>' if colour and not position else ""
            kind = "words long" if tag == "td" and len(main + small) > _SHORT else "words"
            side = f' class="{kind}"' if position < table.text_columns else ""
            yield f"<{tag}{side}>{dot}{main}{small and f' <small>{small}</small>'}</{tag}>"

    colours = table.colours or [""] * len(table.rows)
    rows = (
        ('<tr class="best">' if position == table.best else "<tr>")
        + "".join(cells("td", row, colours[position]))
        + "</tr>"
        for position, row in enumerate(table.rows)
    )
    return (
        f'<div class="scroll"><table><thead><tr>{"".join(cells("th", table.headings))}</tr></thead>'
        f"<tbody>{''.join(rows)}</tbody></table></div>"
    )


def _inert(content: Any, key: str = "") -> Any:
    """A figure whose strings Plotly shows as they are: it reads a subset of HTML in all of them."""
    if isinstance(content, dict):
        return {name: _inert(inner, name) for name, inner in content.items()}
    if isinstance(content, list):
        return [_inert(inner, key) for inner in content]
    if not isinstance(content, str):
        return content
    text = escape(content, quote=False).replace("\n", "<br>")
    return _HOVER_TAG.sub(r"<\1>", text) if key == "hovertemplate" else text


def _json(data: Mapping[str, Any]) -> str:
    """JSON that cannot close the script element that holds it."""
    return json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
