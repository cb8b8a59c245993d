"""What selling reserve binds: the power and energy to keep free, and how much more may be sold."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from controller.plant.battery import Battery
from controller.plant.envelope import FULL, NOTHING_HELD, Availability, Envelope, Held
from controller.plant.site import Site
from forecasting.markets.calls import NO_CALLS, Calls
from market.arrays import Floats
from market.known import Known, Record
from market.stages import Reserve

# Reserve counts as covered down to this part of it, for rounding.
COVERED = 0.99


def held_by(
    reserve_mw: Mapping[Reserve, Any], calls: Mapping[Reserve, Calls] | None = None
) -> Held:
    """The power and energy to keep free for these MW of each product, as numbers or arrays.

    With `calls`, the energy has room for those that come before a trade can follow.
    """
    up_mw = down_mw = up_mwh = down_mwh = 0.0
    for stage, mw in reserve_mw.items():
        own = calls[stage] if calls else NO_CALLS
        up_mw, down_mw = up_mw + stage.up * mw, down_mw + stage.down * mw
        up_mwh = up_mwh + (stage.up * stage.hours_held + own.up_h) * mw
        down_mwh = down_mwh + (stage.down * stage.hours_held + own.down_h) * mw
    return Held(up_mw, down_mw, up_mwh, down_mwh)


def held_with_calls(
    step_h: float, reserve_mw: Mapping[Reserve, Any], calls: Mapping[Reserve, Calls]
) -> tuple[Held, Any]:
    """What to keep free, and the mean MWh called, which plans take as a load.

    Arrays of MW have one interval more.
    """
    if not reserve_mw:
        return NOTHING_HELD, 0.0
    held = held_by(reserve_mw, calls)
    called_mwh: Any = step_h * sum(calls[stage].mean * mw for stage, mw in reserve_mw.items())
    return (through_each(held), called_mwh[:-1]) if np.ndim(called_mwh) else (held, called_mwh)


def with_calls(envelope: Envelope, called_mwh: Any) -> Envelope:
    """The battery's bounds on its flow with those calls."""
    return Envelope(envelope[0] - called_mwh, envelope[1] + called_mwh, *envelope[2:])


def through_each(held: Held) -> Held:
    """Make each interval end with the energy that it or the next needs; drops the last one."""
    up_mw, down_mw, up_mwh, down_mwh = held
    return Held(
        up_mw[..., :-1],
        down_mw[..., :-1],
        np.maximum(up_mwh[..., :-1], up_mwh[..., 1:]),
        np.maximum(down_mwh[..., :-1], down_mwh[..., 1:]),
    )


def room_mw(
    site: Site, stage: Reserve, others_mw: Mapping[Reserve, Any], availability: Availability = FULL
) -> Any:
    """The most of a product that the battery's power and the grid allow, beside the others."""
    room: Any = np.inf
    charge_mw, discharge_mw, import_mw, export_mw = site.ratings_mw(availability)
    for way, power_mw, grid_mw in (
        ("up", discharge_mw, export_mw),
        ("down", charge_mw, import_mw * site.battery.grid_charging),
    ):
        if getattr(stage, way):
            alike = [(other, mw) for other, mw in others_mw.items() if getattr(other, way)]
            left_mw = power_mw - sum(other.power_factor * mw for other, mw in alike)
            room = np.minimum(room, left_mw / stage.power_factor)
            room = np.minimum(room, grid_mw - sum(mw for _, mw in alike))
    return np.maximum(room, 0.0)


def fitting_mw(
    site: Site, stage: Reserve, others_mw: Mapping[Reserve, Any], availability: Availability = FULL
) -> Any:
    """The most of a product that can be held beside the others, at the best state of charge."""

    def spare_mwh(reserve_mw: Mapping[Reserve, Any]) -> Any:
        *_, floor_mwh, ceiling_mwh = site.envelope(1.0, held_by(reserve_mw))
        return ceiling_mwh - floor_mwh

    each_mwh = max(spare_mwh({}) - spare_mwh({stage: 1.0}), 1e-12)
    by_energy_mw = np.maximum(spare_mwh(others_mw), 0) / each_mwh
    return np.minimum(room_mw(site, stage, others_mw, availability), by_energy_mw)


def oversold(site: Site, reserve_mw: Mapping[Reserve, Any], availability: Availability) -> Any:
    """By interval, whether more is held than could be given at any state of charge."""
    found: Any = False
    for stage, mw in reserve_mw.items():
        others_mw = {other: its for other, its in reserve_mw.items() if other != stage}
        found = found | (COVERED * mw > fitting_mw(site, stage, others_mw, availability))
    return found


def cover(
    battery: Battery, stage: Reserve, held: Held, stored_mwh: Floats, in_service: Any = 1.0
) -> Floats:
    """The part of a product that the power in service and each opening level could sustain."""
    part = np.ones(len(stored_mwh))
    if stage.up:
        energy_mwh = (stored_mwh - battery.min_mwh) * battery.discharge_efficiency
        part = np.minimum(part, energy_mwh / np.maximum(held.up_mwh, 1e-9))
        part = np.minimum(part, battery.discharge_mw * in_service / np.maximum(held.up_mw, 1e-9))
    if stage.down:
        room_mwh = (battery.max_mwh - stored_mwh) / battery.charge_efficiency
        part = np.minimum(part, room_mwh / np.maximum(held.down_mwh, 1e-9))
        part = np.minimum(part, battery.charge_mw * in_service / np.maximum(held.down_mw, 1e-9))
    return np.maximum(part, 0.0)


def activation(data: Record | Known, stage: Reserve, rows: range) -> Floats:
    """The part of the MW held that is called, upward positive; zero where the data has none."""
    if stage.activation_column not in data.columns:
        return np.zeros(len(rows))
    part = data.values(stage.activation_column, rows)
    part[part != part] = 0
    return part


def called_in(data: Record | Known, reserve_mw: Mapping[Reserve, float], row: int) -> float:
    """The MWh that the data calls in one interval, upward positive."""
    rows = range(row, row + 1)
    called_mw = sum(mw * activation(data, s, rows)[0] for s, mw in reserve_mw.items() if mw)
    return float(called_mw) * data.timeline.step_h
