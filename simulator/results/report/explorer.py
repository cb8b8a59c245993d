"""The data behind the day explorer, which explorer.js draws."""

import math
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from simulator.results.report import look
from simulator.results.report.ledgers import BENCHMARK, Ledgers
from simulator.results.report.page import Widget
from simulator.wording import market_titles

_MARKET_COLOURS = (look.SKY, look.ORANGE, look.PINK, "#332288", "#999933", "#882255")
_RESERVE_COLOURS = ("#8FD0BD", "#A9A1D8", "#E3C98B", "#9CCBE8", "#DDB0C9")


def day_explorer(ledgers: Ledgers, first_shown: str) -> Widget:
    common, step_h, energy_mwh = ledgers.common, ledgers.step_h, ledgers.battery["energy_mwh"]
    local, shown = common.index.tz_localize(None), common.index.tz_convert(ledgers.shown_zone)
    days, starts = np.unique(local.strftime("%Y-%m-%d"), return_index=True)
    strategies = [
        {
            "name": name,
            "colour": ledgers.colours[name],
            "soc": _packed(100 * ledger["stored_mwh"] / energy_mwh) if energy_mwh else None,
            **{
                column: _packed(ledger[f"{column}_mwh"] / step_h)
                for column in ("bid", "battery", "curtailed")
            },
            "estimate": ledgers.is_estimate(name),
            "trades": _trades(ledgers, ledger),
            "reserve": _reserve(ledgers, name),
        }
        for name, ledger in ledgers.by_strategy.items()
    ]
    data = {
        "days": days.tolist(),
        "starts": [*starts.tolist(), len(local)],
        "minutes": (60 * shown.hour + shown.minute).tolist(),
        "stepHours": step_h,
        "zone": ledgers.shown_zone,
        "currency": ledgers.currency,
        "output": "Net" if "load_mwh" in common else ledgers.output.capitalize(),
        "alone": ledgers.alone and "load_mwh" not in common,
        "intraday": [
            {
                "name": market,
                "kind": "Index" if market in ledgers.indices else "Price",
                "colour": colour,
                "price": _packed(ledgers.table[f"price_{market}"], decimals=2),
            }
            for market, colour in zip(ledgers.intraday, cycle(_MARKET_COLOURS))
        ],
        "titles": market_titles(ledgers.summary["config"]["market"]),
        "reserves": [
            {"name": product, "colour": colour, "direction": keys["direction"]}
            for (product, keys), colour in zip(ledgers.reserves.items(), cycle(_RESERVE_COLOURS))
        ],
        "available": _packed((common["available_mwh"] - common.get("load_mwh", 0)) / step_h),
        "prices": {
            kind: _packed(common[f"price_{kind}"], decimals=2)
            for kind in ("da", "surplus", "shortfall")
        },
        "socInitial": 100 * ledgers.battery["soc_initial"],
        "strategies": strategies,
        "firstShown": first_shown,
        "colours": {"ink": look.INK, "surplus": look.GREEN, "shortfall": look.RED},
    }
    if "strategies" in ledgers.summary:  # A live plan is not settled yet.
        data |= _money(ledgers, strategies)
    note = "Battery power is positive when it discharges. Drag with a mouse to zoom in."
    if ledgers.gains:
        note += " Days are best or worst by their gain."
    if ledgers.intraday:
        note += " Choose a gate to see the position after it, the trades so far and its prices."
    if ledgers.reserves:
        note += (
            " Reserve is positive upward. Delivery includes its calls, and the position does not."
        )
    return Widget("A day up close", "explorer", data, note)


def _money(ledgers: Ledgers, strategies: list[dict[str, Any]]) -> dict[str, Any]:
    """Gives each strategy its days' money by source, with the net last. Returns the baseline's."""

    def rows(sources: pd.DataFrame) -> list[list[int]]:
        return sources.assign(net=sources.sum(axis=1)).round().astype(int).to_numpy().tolist()

    for strategy in strategies:
        gains = ledgers.gains.get(strategy["name"])
        strategy["money"] = rows(ledgers.sources[strategy["name"]])
        strategy["gain"] = None if gains is None else gains.sum(axis=1).round().tolist()
    name = BENCHMARK if BENCHMARK in ledgers.by_strategy else "Baseline"
    return {
        "sources": [*ledgers.baseline, "Net"],
        "baseline": {"name": name, "meaning": ledgers.reference, "money": rows(ledgers.baseline)},
    }


def _trades(ledgers: Ledgers, ledger: pd.DataFrame) -> list[dict[str, Any]] | None:
    """The MW sold in each intraday market, unless the strategy sat them all out."""
    sold_mw = [ledger[f"{market}_mwh"] / ledgers.step_h for market in ledgers.intraday]
    return [*map(_packed, sold_mw)] if any(mw.any() for mw in sold_mw) else None


def _reserve(ledgers: Ledgers, name: str) -> dict[str, Any] | None:
    ledger = ledgers.by_strategy[name]
    held_mw = [ledger[f"{product}_mw"] for product in ledgers.reserves]
    if not any(mw.any() for mw in held_mw):
        return None
    return {
        "held": [*map(_packed, held_mw)],
        "called": _packed(ledger["called_mwh"] / ledgers.step_h),
        "uncovered": _packed(ledger["uncovered_mw"], decimals=3),
    }


def _packed(series: pd.Series, decimals: int | None = None) -> dict[str, Any]:
    """Whole numbers and their divisor: four digits are plenty to draw, and keep the file small."""
    if decimals is None:
        peak = series.abs().max()
        decimals = min(max(3 - math.floor(math.log10(peak)), 0), 6) if peak > 0 else 0
    whole = (series * 10**decimals).round().tolist()
    return {"per": 10**decimals, "values": [None if math.isnan(v) else int(v) for v in whole]}
