"""The books: a ledger of every interval, the bids, and the figures that sum them up."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from controller.book import Offer
from controller.plant.ageing import expected_life_years, life_loss
from controller.plant.battery import Battery
from controller.plant.outages import availability
from controller.plant.site import Delivery
from controller.reserve import activation, cover, held_by
from market.arrays import Floats
from market.bids import DECIMALS
from market.calendar import Timeline
from market.known import Record
from market.markets import Markets
from market.retail import Retail
from market.stages import Reserve, Round, Stage
from market.table import LOAD, PRICES
from market.tariff import Award, Rates, Span, Tariff, Trade
from simulator.finance.discounting import DAYS_PER_YEAR
from simulator.results.cash import BILL, EXTRAS, INCOME, bill, extras, income, penalty

InService = Mapping[Literal["up", "down"], Floats]


class Fill(NamedTuple):
    """A trade that was really made in one of a round's products, counted from 0.

    Energy with no `price` is settled at the market's. Reserve always has one, per MW and hour.
    """

    product: int
    volume_mw: float
    price: float | None = None


Fills = Mapping[Round, Sequence[Fill]]


def ledger(
    record: Record,
    rows: range,
    markets: Markets,
    offers: Mapping[Round, Offer],
    deliveries: Floats,
    battery: Battery,
    tariff: Tariff,
    in_service: InService | None = None,
    fills: Fills | None = None,
) -> pd.DataFrame:
    """Settle some intervals. `deliveries` has a row an interval and the columns of `Delivery`.

    Offers clear at the recorded prices, whatever a desk took them to be at the time. `in_service`
    is the part of the battery's power that a real plant had each way; the data's outages hold too.
    A round's `fills` take the place of what its offer would clear.
    """
    timeline, fills = record.timeline, fills or {}
    columns = dict(zip(Delivery._fields, deliveries.T, strict=True))
    called_mwh, load_mwh = columns.pop("called_mwh"), columns["load_mwh"]
    if LOAD not in record.columns:
        del columns["load_mwh"]
    produced_mwh = columns["available_mwh"] - columns["curtailed_mwh"]
    delivered_mwh = produced_mwh + columns["battery_mwh"] - load_mwh
    if tariff.retail:
        billed = _billed(record, rows, tariff.retail, delivered_mwh)
        return pd.DataFrame(columns | billed, index=timeline.times(rows))
    prices = {column: record.values(column, rows) for column in PRICES}
    span = Span.of(record.in_hindsight(), rows)
    tariff = tariff.settled(record.in_hindsight(), span.wider)
    rates = {
        name: span.inner(it) for name, it in tariff.rates(span.around, timeline.step_h).items()
    }

    trades = {s: _trades(record, rows, s, offers, fills) for s in markets.energy}
    opening_mwh = np.append(battery.initial_mwh, columns["stored_mwh"][:-1])
    awards, reserve_columns = _awards(
        record, rows, markets.reserves, offers, fills, battery, opening_mwh, in_service or {}
    )
    money = tariff.settle(
        {name: trade for each in trades.values() for name, trade in each.items()},
        produced_mwh,
        columns["battery_mwh"],
        Rates(
            prices["price_surplus"],
            prices["price_shortfall"],
            rates,
            markets.imbalance_impact_per_mw / timeline.step_h,
        ),
        awards,
        span,
        load_mwh,
    )
    for stage, each in trades.items():
        for side in list(each)[1:]:
            money.income[stage.name] = money.income[stage.name] + money.income.pop(side)
    sold_mwh = {
        s: np.sum([t.sold_mwh for t in each.values()], axis=0) for s, each in trades.items()
    }
    if terms := tariff.compensation:
        cut_mwh = terms.cut_mwh(columns["available_mwh"], columns["curtailed_mwh"], record, rows)
        # Output that would have lost money was not to be fed in.
        columns["cut_mwh"] = cut_mwh * (prices["price_da"] + sum(rates.values()) >= 0)
        price = terms.per_mwh + terms.spot * prices["price_da"]
        money.extras["compensation"] = columns["cut_mwh"] * price
    if battery.auxiliary_mw:
        columns["auxiliary_mwh"] = np.full(len(rows), battery.auxiliary_mw * timeline.step_h)
        price = prices["price_da"] + tariff.charges.per_mwh
        money.income["auxiliary"] = -columns["auxiliary_mwh"] * price
    position_mwh = np.sum(list(sold_mwh.values()), axis=0)
    columns |= {stage.ledger_column: mwh for stage, mwh in sold_mwh.items()}
    if markets.further:
        columns["position_mwh"] = position_mwh
    if markets.reserves:
        columns |= reserve_columns | {"called_mwh": called_mwh}
    columns |= {
        "delivered_mwh": delivered_mwh,
        "imbalance_mwh": delivered_mwh - position_mwh - called_mwh,
        **prices,
        "revenue": money.revenue,
        **{name: money.extras[name] for name in EXTRAS if name in money.extras},
    }
    if not tariff.charges.per_mwh:
        del columns["import_charges"]
    if (
        markets.further
        or markets.day_ahead.fee_per_mwh
        or markets.moves_prices
        or battery.auxiliary_mw
        or any(fill.price is not None for each in fills.values() for fill in each)
    ):
        columns |= {INCOME + name: paid for name, paid in money.income.items()}
    return pd.DataFrame(columns, index=timeline.times(rows))


def _billed(
    record: Record, rows: range, retail: Retail, delivered_mwh: Floats
) -> dict[str, Floats]:
    """The columns of a site on a retail tariff, whose `revenue` is less its bill."""
    prices = retail.prices(record.timeline, rows, lambda column: record.values(column, rows))
    bill = retail.settle(record.in_hindsight(), rows, delivered_mwh)
    return {
        "delivered_mwh": delivered_mwh,
        **dict(zip(("price_import", "price_export"), prices, strict=True)),
        **{BILL + part: paid for part, paid in bill._asdict().items()},
        "revenue": 0.0 - np.sum(bill, axis=0),
        "premium": np.zeros(len(rows)),
    }


def _rounds(
    stage: Stage, rows: range, offers: Mapping[Round, Offer]
) -> Iterator[tuple[range, slice, Offer]]:
    """A stage's rounds: their rows, those rows' place among `rows`, and the offer."""
    for round_ in offers:
        if round_.stage.name == stage.name:
            part = slice(round_.rows.start - rows.start, round_.rows.stop - rows.start)
            yield round_.rows, part, offers[round_]


def _unfilled(offers: Mapping[Round, Offer], fills: Fills) -> Mapping[Round, Offer]:
    return {r: offers[r] for r in offers if r not in fills} if fills else offers


def _filled(
    timeline: Timeline, stage: Stage, rows: range, fills: Fills
) -> Iterator[tuple[slice, Fill]]:
    """A stage's fills, each with its product's place among `rows`."""
    for round_ in (round_ for round_ in fills if round_.stage == stage):
        edges = [*stage.product_starts(timeline, round_.rows), round_.rows.stop]
        for fill in fills[round_]:
            first, stop = edges[fill.product : fill.product + 2]
            yield slice(first - rows.start, stop - rows.start), fill


def _trades(
    record: Record, rows: range, stage: Stage, offers: Mapping[Round, Offer], fills: Fills
) -> dict[str, Trade]:
    """What cleared, under the stage's name; and then any fills, since each side pays its fee."""
    timeline, price = record.timeline, record.values(stage.price_column, rows)
    sold_mw, sides = np.zeros(len(rows)), np.zeros((2, 2, len(rows)))
    for traded, part, offer in _rounds(stage, rows, _unfilled(offers, fills)):
        sold_mw[part] = stage.clear(timeline, traded, offer.curves, price[part])
    filled, net_mw = list(_filled(timeline, stage, rows, fills)), sold_mw.copy()
    for part, fill in filled:
        net_mw[part] += fill.volume_mw
    moved = np.nan_to_num(price) - stage.impact_per_mw * net_mw
    trades = {stage.name: Trade(sold_mw * timeline.step_h, moved, stage.fee_per_mwh)}
    for part, (_, volume_mw, own) in filled:
        side_mw, worth = sides[int(volume_mw < 0)]
        side_mw[part] += volume_mw
        worth[part] += volume_mw * (moved[part] if own is None else own)
    for side, (side_mw, worth) in zip(("sold", "bought"), sides if filled else (), strict=False):
        mean = worth / np.where(side_mw, side_mw, 1)
        trades[f"{stage.name} {side}"] = Trade(side_mw * timeline.step_h, mean, stage.fee_per_mwh)
    return trades


def _awards(
    record: Record,
    rows: range,
    stages: Sequence[Reserve],
    offers: Mapping[Round, Offer],
    fills: Fills,
    battery: Battery,
    opening_mwh: Floats,
    in_service: InService,
) -> tuple[dict[str, Award], dict[str, Floats]]:
    """What each reserve product is paid on, and the columns of the MW held and uncovered."""
    step_h, won = record.timeline.step_h, {stage: np.zeros((2, len(rows))) for stage in stages}
    for stage in stages:
        price = record.values(stage.price_column, rows)
        for sold, part, offer in _rounds(stage, rows, _unfilled(offers, fills)):
            won[stage][:, part] = stage.awards(record.timeline, sold, offer.curves, price[part])
        for part, (_, volume_mw, own) in _filled(record.timeline, stage, rows, fills):
            won[stage][:, part] += [[volume_mw], [volume_mw * (own or 0.0)]]
    held = held_by({stage: held_mw for stage, (held_mw, _) in won.items()})
    awards, columns, uncovered_mw = {}, {}, np.zeros(len(rows))
    for stage, (held_mw, pay) in won.items():
        covered = cover(battery, stage, held, opening_mwh, availability(record, rows).battery)
        for way, able in in_service.items():
            if getattr(stage, way):
                one_way = replace(stage, direction=way)
                covered = np.minimum(covered, cover(battery, one_way, held, opening_mwh, able))
        energy_price = np.full(len(rows), np.nan)
        if stage.energy_price_column in record.columns:
            energy_price = record.values(stage.energy_price_column, rows)
        called_mwh = activation(record, stage, rows) * held_mw * step_h
        awards[stage.name] = Award(
            pay * (covered - stage.fine_factor * (1 - covered)) * step_h, called_mwh, energy_price
        )
        columns[stage.ledger_column] = held_mw
        uncovered_mw += held_mw * (1 - covered)
    return awards, columns | {"uncovered_mw": uncovered_mw}


def bids(timeline: Timeline, stage: Stage, offers: Mapping[Round, Offer]) -> pd.DataFrame:
    """A stage's offers with a row a point, indexed by the start of its product."""
    starts: list[int] = []
    prices: list[float] = []
    volumes_mw: list[float] = []
    for round_ in sorted(
        (r for r in offers if r.stage.name == stage.name), key=lambda r: r.rows.start
    ):
        products = stage.product_starts(timeline, round_.rows)
        for row, curve in zip(products, offers[round_].curves, strict=True):
            if not (stage.compulsory or any(curve.volumes_mw)):
                continue
            starts += [timeline.start(row)] * len(curve.prices)
            prices += curve.prices
            volumes_mw += curve.volumes_mw
    times = pd.DatetimeIndex(np.array(starts, "datetime64[s]"), tz="UTC", name="time")
    return pd.DataFrame({"price": prices, "volume_mw": volumes_mw}, index=times)


def tables(
    name: str,
    ledger: pd.DataFrame,
    timeline: Timeline,
    stages: Sequence[Stage],
    offers: Mapping[Round, Offer],
) -> dict[str, pd.DataFrame]:
    """A strategy's tables, by their paths in a result folder."""
    offered = {f"{name}/{stage.bids_file}": bids(timeline, stage, offers) for stage in stages}
    return {f"{name}/ledger": ledger, **offered}


def decimals(paths: Iterable[str]) -> dict[str, int]:
    """Of a backtest's tables. Bids are written as they were rounded, so the file clears alike."""
    by_stem = {"ledger": 9, "forecasts": 4}
    return {path: by_stem.get(path.rpartition("/")[2], DECIMALS) for path in paths}


def totals(
    ledger: pd.DataFrame, battery: Battery, step_h: float, fallbacks: Mapping[str, int]
) -> dict[str, Any]:
    """A strategy's figures in the summary. docs/backtest.md defines each."""
    path_mwh = np.concatenate([[battery.initial_mwh], ledger["stored_mwh"]])
    loss = life_loss(battery, path_mwh)
    revenue = float(ledger["revenue"].sum())
    outside = {name: float(column.sum()) for name, column in extras(ledger).items()}
    net = revenue - loss * battery.cost
    drawn_mwh = float(np.maximum(-np.diff(path_mwh), 0).sum())
    years = len(ledger) * step_h / 24 / DAYS_PER_YEAR
    return {
        "revenue": revenue,
        **(_of_bill(ledger) if len(bill(ledger).columns) else _of_imbalance(ledger)),
        "life_loss": loss,
        "ageing_cost": loss * battery.cost,
        "net": net,
        **outside,
        "net_with_premium": net + sum(outside.values()),
        "delivered_mwh": float(ledger["delivered_mwh"].sum()),
        "curtailed_mwh": float(ledger["curtailed_mwh"].sum()),
        "full_cycles": drawn_mwh / battery.energy_mwh if battery.energy_mwh else 0.0,
        "expected_life_years": expected_life_years(battery, loss, years),
        "stored_change_mwh": float(path_mwh[-1] - path_mwh[0]),
        **_by_market(ledger),
        "fallbacks": sum(fallbacks.values()),
        "fallback_counts": dict(fallbacks),
    }


def _of_imbalance(ledger: pd.DataFrame) -> dict[str, Any]:
    imbalance_mwh = float(ledger["imbalance_mwh"].abs().sum())
    return {"penalty": float(penalty(ledger).sum()), "imbalance_mwh": imbalance_mwh}


def _of_bill(ledger: pd.DataFrame) -> dict[str, Any]:
    parts, delivered_mwh = bill(ledger).sum(), ledger["delivered_mwh"]
    output_mwh, load_mwh = (float(ledger[name].sum()) for name in ("available_mwh", "load_mwh"))
    produced_mwh = ledger["available_mwh"] - ledger["curtailed_mwh"]
    used_mwh = float((produced_mwh - delivered_mwh.clip(0, produced_mwh)).sum())
    imported_mwh = float(-delivered_mwh.clip(upper=0).sum())
    return {
        "penalty": 0.0,
        "imbalance_mwh": 0.0,
        "bill": float(parts.sum()),
        **{BILL + part: float(paid) for part, paid in parts.items()},
        "load_mwh": load_mwh,
        "imported_mwh": imported_mwh,
        "exported_mwh": float(delivered_mwh.clip(0).sum()),
        "self_consumption": used_mwh / output_mwh if output_mwh else None,
        "self_sufficiency": max(1 - imported_mwh / load_mwh, 0.0) if load_mwh else None,
    }


def _by_market(ledger: pd.DataFrame) -> dict[str, Any]:
    figures: dict[str, Any] = {}
    if len(sources := income(ledger).sum()):
        figures["income"] = sources.to_dict()
    if "called_mwh" in ledger:
        held_mw = ledger[[f"{name}_mw" for name in sources.index if f"{name}_mw" in ledger]]
        figures["called_mwh"] = float(ledger["called_mwh"].abs().sum())
        figures["reserve_uncovered"] = float(
            ledger["uncovered_mw"].sum() / max(held_mw.sum().sum(), 1e-9)
        )
    return figures


def against(figures: Mapping[str, Any], benchmark: Mapping[str, Any]) -> dict[str, float | None]:
    """The four figures of Carriere 2019's Table 3, in percent; None where the base is zero."""

    def change(key: str, sign: int) -> float | None:
        base = benchmark[key]
        return sign * 100 * (figures[key] - base) / abs(base) + 0.0 if abs(base) > 1e-6 else None

    return {
        "error_reduction_pct": change("imbalance_mwh", -1),
        "penalty_reduction_pct": change("penalty", -1),
        "revenue_increase_pct": change("revenue", 1),
        "life_loss_pct": 100 * figures["life_loss"],
    }
