"""Reserve bids as regelleistung.net takes them: each on its own, and FCR priced by the block."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from controller.book import Offer
from controller.plant.ageing import wear_per_mwh
from market.arrays import Floats
from market.bids import Curve
from market.calendar import Timeline
from market.errors import InputError
from market.stages import Reserve, Round, Stage
from simulator.config.further_markets import is_central_european
from simulator.config.root import Config
from simulator.live.exchange.rounds import product_edges

LAYOUT = "regelleistung"
RAISED = "reserve bids under 0 were raised to 0, the least that regelleistung.net takes"
HEAD = "DELIVERY_DATE,TYPE_OF_RESERVES,PRODUCT,CONNECTING_ZONE,OFFERED_CAPACITY_[MW]"
_DIRECTIONS = {"up": "POS", "down": "NEG", "both": "NEGPOS"}
_BLOCK_HOURS, _QUARTER_S = 4, 900
# What a call moves is traded back within this long.
_RESTORED_S = 2 * 3600


def applies(config: Config, stage: Stage) -> bool:
    return isinstance(stage, Reserve) and config.scada.orders.reserve_layout == LAYOUT


def needs_energy_bids(config: Config, stage: Stage) -> bool:
    return applies(config, stage) and isinstance(stage, Reserve) and stage.direction != "both"


def check_markets(config: Config) -> None:
    market = config.market
    for stage in (stage for stage in config.markets().reserves if applies(config, stage)):
        needs = {
            "market.currency: EUR": market.currency == "EUR",
            "a market.timezone such as Europe/Berlin": is_central_european(market.timezone),
            f"{stage.key}.block_hours: {_BLOCK_HOURS}": stage.block_hours == _BLOCK_HOURS,
            f"{stage.key}.lot_mw: 1": stage.lot_mw >= 1 and stage.lot_mw % 1 == 0,
        }
        if lacking := [need for need, met in needs.items() if not met]:
            raise InputError(f"scada.orders.reserve_layout is {LAYOUT}, which needs {lacking[0]}.")


def as_order(timeline: Timeline, round_: Round, offer: Offer, note: Callable[[str], None]) -> Offer:
    """With each price rounded up to one that the platform takes. An order comes back as it is."""
    if any(price < 0 < mw for curve in offer.curves for price, mw in _steps(curve)):
        note(RAISED)
    curves = []
    for curve, hours in zip(offer.curves, _priced_hours(timeline, round_), strict=False):
        prices = [_cents(max(price, 0.0) * hours) / hours for price in curve.prices]
        totals_mw = dict(zip(prices, curve.volumes_mw, strict=True))
        curves.append(Curve(list(totals_mw), list(totals_mw.values())))
    return replace(offer, curves=tuple(curves))


def capacity_text(config: Config, timeline: Timeline, round_: Round, order: Offer) -> str:
    """A row for each step of each block."""
    lines = [f"{HEAD},CAPACITY_PRICE_[{'EUR/MW' if _type(round_) == 'FCR' else '(EUR/MW)/h'}]"]
    priced = zip(order.curves, _priced_hours(timeline, round_), strict=False)
    for block, (curve, hours) in enumerate(priced):
        name = f"{_BLOCK_HOURS * block:02d}_{_BLOCK_HOURS * (block + 1):02d}"
        lines += [
            f"{_bid(config, round_, name, mw)},{price * hours:z.2f}"
            for price, mw in _steps(curve)
            if mw > 0
        ]
    return "".join(f"{line}\r\n" for line in lines)


def energy_text(
    config: Config, timeline: Timeline, round_: Round, won_mw: Floats, price_da: Floats
) -> str:
    """A row for each quarter-hour in which reserve is held. Both arrays are by the day's rows."""
    lines = [f"{HEAD},ENERGY_PRICE_[EUR/MWh],ENERGY_PRICE_PAYMENT_DIRECTION"]
    seconds = np.arange(0, len(round_.rows) * timeline.step_s, 60)
    by_minute = price_da[seconds // timeline.step_s]
    for number, second in enumerate(seconds[:: _QUARTER_S // 60].tolist(), 1):
        if (mw := won_mw[second // timeline.step_s]) > 0:
            # At the day's end, its last hours stand in for those that follow.
            first = min(second + _QUARTER_S, len(seconds) * 60 - _RESTORED_S) // 60
            price = by_minute[first : first + _RESTORED_S // 60].mean()
            cost = _cents(call_cost(config, _reserve(round_).up, float(price)))
            way = "GRID_TO_PROVIDER" if cost >= 0 else "PROVIDER_TO_GRID"
            lines.append(f"{_bid(config, round_, f'{number:03d}', mw)},{abs(cost):.2f},{way}")
    return "".join(f"{line}\r\n" for line in lines)


def call_cost(config: Config, upward: bool, price: float) -> float:
    """What one MWh called costs us, when the charge is traded back at `price`. It may be a gain."""
    battery, levy = config.storage(), config.tariff().charges.per_mwh
    fee, wear = config.markets().energy[-1].fee_per_mwh, 2 * wear_per_mwh(battery)
    round_trip = battery.charge_efficiency * battery.discharge_efficiency
    if upward:
        return (price + fee + levy) / round_trip + wear / battery.discharge_efficiency
    return levy + wear * battery.charge_efficiency - (price - fee) * round_trip


def _reserve(round_: Round) -> Reserve:
    assert isinstance(round_.stage, Reserve)
    return round_.stage


def _type(round_: Round) -> str:
    stage = _reserve(round_)
    return (
        "FCR" if stage.direction == "both" else "mFRR" if "mfrr" in stage.name.lower() else "aFRR"
    )


def _priced_hours(timeline: Timeline, round_: Round) -> list[float]:
    """For each block, the hours that one price is for."""
    hours = np.diff(product_edges(timeline, round_)) / 3600
    return list(hours.tolist() if _type(round_) == "FCR" else [1.0] * len(hours))


def _steps(curve: Curve) -> Iterator[tuple[float, float]]:
    return zip(curve.prices, np.diff(curve.volumes_mw, prepend=0).tolist(), strict=True)


def _cents(price: float) -> float:
    """Rounded up, but not for the rounding that a curve's prices have had."""
    return math.ceil(100 * price - 1e-3) / 100


def _bid(config: Config, round_: Round, time_slice: str, mw: float) -> str:
    product = f"{_DIRECTIONS[_reserve(round_).direction]}_{time_slice}"
    return f"{round_.day},{_type(round_)},{product},{config.scada.orders.connecting_zone},{mw:g}"
