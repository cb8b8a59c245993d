"""What each market paid in a backtest, and how its reserve bids fared."""

from collections.abc import Iterator, Sequence

import pandas as pd
import plotly.graph_objects as go

from simulator.results.cash import extras, income
from simulator.results.report import look
from simulator.results.report.ledgers import NET, Ledgers, read_result_csv
from simulator.results.report.page import Chart, Part, Table
from simulator.wording import MISSING, market_titles, number, percent

_NO_MW = 1e-6
_PANEL_PX, _GAP_PX = 130, 40
_FEW_DAYS = 45


def has_sources(ledgers: Ledgers) -> bool:
    """Whether there is more to tell than a table of strategies has room for."""
    return not income(ledgers.common).empty or len(ledgers.paid_extras) > 1


def income_table(ledgers: Ledgers, names: Sequence[str]) -> Table:
    """From each source down to the net. With later markets, a strategy has two columns."""
    columns, mark = {}, ", estimate" * any(map(ledgers.is_estimate, names))
    for name in names:
        ledger, figures = ledgers.by_strategy[name], ledgers.summary["strategies"][name]
        outside = extras(ledger)[ledgers.paid_extras].sum().rename(ledgers.label).to_dict()
        below = {f"Revenue in all{mark}": figures["revenue"], **outside} if outside else {}
        below |= {"Wear": -figures["ageing_cost"], f"Net{mark}": figures[NET]}
        settled = income(ledger).sum()
        views = {"settled" if ledgers.further else ledgers.currency: settled}
        if ledgers.further:
            views["added"] = ledgers.added(name).sum()[settled.index]
        for view, sources in views.items():
            columns[f"{name}\n{view}"] = [*sources, *below.values()]
    labels = [*map(ledgers.label, settled.index), *below]
    rows = [
        [label, *map(number, row)] for label, *row in zip(labels, *columns.values(), strict=True)
    ]
    note = (
        "Settled is what each market paid, which misleads when a position is unwound: energy sold "
        "in one and bought back in the next is a large sum in both. Under added, day-ahead has all "
        "that was delivered, at its price, and each other market what it paid beyond that price."
    )
    headings = [f"Source\n{ledgers.currency}", *columns]
    return Table("Income by source", headings, rows, note * bool(ledgers.further), len(rows) - 1)


def reserve_parts(ledgers: Ledgers, best: str) -> Iterator[Part]:
    if names := bidders(ledgers):
        yield reserve_table(ledgers, names)
        yield _held(ledgers, best if best in names else names[0])


def reserve_table(ledgers: Ledgers, names: Sequence[str]) -> Table:
    rows, step_h, titles = [], ledgers.step_h, market_titles(ledgers.summary["config"]["market"])
    for name in names:
        ledger, figures = ledgers.by_strategy[name], ledgers.summary["strategies"][name]
        for product in ledgers.reserves:
            blocks, held_mw = blocks_of(ledgers, name, product), ledger[f"{product}_mw"]
            bid = blocks["offered_mw"] > _NO_MW
            lost = bid & (blocks["held_mw"] <= _NO_MW)
            full = bid & (blocks["held_mw"] >= blocks["offered_mw"] - _NO_MW)
            counts = (bid, full, bid & ~full & ~lost, lost)
            held_mwh = held_mw.sum() * step_h
            rows.append(
                [
                    f"{titles[product]}\n{name}, {product}",
                    *(number(count.sum()) for count in counts),
                    number(held_mw.mean(), 2),
                    number(figures["income"][product] / held_mwh, 2) if held_mwh else MISSING,
                ]
            )
    headings = ["Reserve\n", "Bid in\nblocks", "Won\nin full", "Won\nin part", "Lost\n"]
    headings += ["Held\nmean MW", f"Earned\n{ledgers.currency}/MW/h"]
    outcomes = (
        f"{name} left {percent(figures['reserve_uncovered'], 2)} of its reserve uncovered, and was "
        f"called for {number(figures['called_mwh'], 1)} MWh."
        for name, figures in ledgers.summary["strategies"].items()
        if name in names
    )
    note = (
        "Earnings include the energy called. Reserve is uncovered, and unpaid, as far as the "
        "charge, or the power in service, could not have sustained it."
    )
    return Table("Reserve bids", headings, rows, " ".join([note, *outcomes]))


def blocks_of(ledgers: Ledgers, name: str, product: str) -> pd.DataFrame:
    """The MW offered and held in each block, by its start on the local clock."""
    ledger, length = ledgers.by_strategy[name], f"{ledgers.reserves[product]['block_hours']}h"
    starts = ledger.index.tz_localize(None).floor(length)
    blocks = pd.DataFrame({"held_mw": ledger[f"{product}_mw"].groupby(starts).max()})
    bids = read_result_csv(
        ledgers.folder / name / f"bids_{product}.csv", ledgers.zone, ["volume_mw"]
    )
    offered_mw = bids["volume_mw"].groupby(bids.index.tz_localize(None).floor(length)).max()
    return blocks.assign(offered_mw=offered_mw.reindex(blocks.index, fill_value=0.0))


def bidders(ledgers: Ledgers) -> list[str]:
    """The strategies that offered any reserve."""
    return [
        name
        for name in ledgers.by_strategy
        if any(
            blocks_of(ledgers, name, product)["offered_mw"].any() for product in ledgers.reserves
        )
    ]


def _held(ledgers: Ledgers, name: str) -> Chart:
    """A calendar for each product: days across, and blocks down."""
    count = len(ledgers.reserves)
    plot_px = count * (_PANEL_PX + _GAP_PX)
    figure = look.figure("Delivery day", "", plot_px + 80, showlegend=False, margin_t=4)
    for place, (product, keys) in enumerate(ledgers.reserves.items()):
        top, axis = 1 - (place * (_PANEL_PX + _GAP_PX) + _GAP_PX) / plot_px, f"y{place + 1}"
        _calendar(figure, blocks_of(ledgers, name, product), keys["block_hours"], axis)
        figure.layout[f"yaxis{place + 1}"] = {
            "domain": [max(top - _PANEL_PX / plot_px, 0), top],
            "range": [24, 0],
            "tickvals": [0, 12, 24],
            "ticktext": ["00:00", "12:00", "24:00"],
            "showgrid": False,
            "zeroline": False,
        }
        heading = {"x": 0, "y": top, "xref": "paper", "yref": "paper", "yanchor": "bottom"}
        title = ledgers.label(product).replace("\n", ", ")
        figure.add_annotation(text=title, font={"weight": 600}, showarrow=False, **heading)
    figure.update_layout(
        xaxis={"anchor": axis, **look.day_ticks(ledgers.days)},
        coloraxis={
            "colorscale": [(0, "#F3F5F8"), (1, look.BLUE)],
            "cmin": 0,
            "colorbar": {
                "title": {"text": "Held (MW)", "side": "right", "font": {"size": 12}},
                **look.COLOUR_BAR,
            },
        },
    )
    note = (
        f"A tile is a block, by the clock of {ledgers.zone}. A cross marks a bid that won nothing."
    )
    return Chart(f"Reserve held by {name}", figure, note)


def _calendar(figure: go.Figure, blocks: pd.DataFrame, block_hours: int, axis: str) -> None:
    day, hour = blocks.index.strftime("%Y-%m-%d"), blocks.index.hour + block_hours / 2
    text = [
        f"{start:%d %b %H:%M}: {held_mw:.3g} MW won of {offered_mw:.3g} offered"
        for start, held_mw, offered_mw in blocks[["held_mw", "offered_mw"]].itertuples()
    ]
    few = day.nunique() <= _FEW_DAYS
    tiles = blocks.assign(day=day, hour=hour, text=text).pivot(index="hour", columns="day")
    tiles = tiles.reindex(pd.RangeIndex(0, 24, block_hours) + block_hours / 2)
    figure.add_heatmap(
        x0=day[0],
        dx=86_400_000,
        y0=block_hours / 2,
        dy=block_hours,
        z=tiles["held_mw"].round(3).to_numpy(),
        text=tiles["text"].fillna("").to_numpy().tolist(),
        hovertemplate="%{text}<extra></extra>",
        coloraxis="coloraxis",
        xgap=2 * few,
        ygap=1,
        yaxis=axis,
    )
    lost = ((blocks["offered_mw"] > _NO_MW) & (blocks["held_mw"] <= _NO_MW)).to_numpy()
    cross = {"symbol": "x-thin", "size": 6 if few else 3, "line": {"color": look.RED, "width": 1.2}}
    figure.add_scatter(
        x=list(day[lost]),
        y=list(hour[lost]),
        mode="markers",
        marker=cross,
        yaxis=axis,
        hoverinfo="skip",
    )
    figure.update_xaxes(type="date")
