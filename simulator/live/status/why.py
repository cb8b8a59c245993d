"""In one sentence, why the battery does what it does. It gives only what the books can show."""

from market.table import LOAD
from simulator.live.status.log import Status, local_time
from simulator.live.trading.prospect import Prospect
from simulator.wording import number

# A flow under this part of the battery's power counts as none.
_RESTING = 0.01
_HELD_SAFE = {
    "starting": "The controller is starting.",
    "stopped": "The controller has stopped.",
    "waiting": "The battery rests until the first delivery day begins.",
    "safe": "The battery is told to rest, because the plant is held safe.",
}


def why(status: Status, prospect: Prospect | None) -> str:
    if status.mode != "following" or not (status.reading and prospect):
        return _HELD_SAFE.get(status.mode, "The plant follows the strategy.")
    if override := status.overrides.get("battery"):
        bound = abs(status.reading.battery_mw - override.mw) > 0.05 * prospect.site.battery.power_mw
        return f"{override} by the operator{', as far as its limits allow' * bound}."
    if status.dry_run or not status.energy_mwh:
        return (
            "This is a dry run: the plant runs itself." if status.dry_run else "It has no battery."
        )
    if trouble := status.problems.get("tripped") or status.problems.get("disobeyed"):
        return trouble
    # The set-point is what was just decided, and the reading is from before it.
    flow_mw = (status.sent or status.reading).battery_mw
    noise_mw = _RESTING * prospect.site.battery.power_mw
    doing = f"{'discharges' if flow_mw > 0 else 'charges'} at {_mw(abs(flow_mw))}"
    cause = _cause(status, prospect, flow_mw - status.called_mw, noise_mw)
    return f"The battery {doing if abs(flow_mw) > noise_mw else 'rests'} {cause}."


def _cause(status: Status, prospect: Prospect, own_mw: float, noise_mw: float) -> str:
    reading, battery, sold_mw = status.reading, prospect.site.battery, status.position_mw or 0.0
    assert reading
    sun_mw = max(reading.pv_mw, reading.available_mw or 0.0)
    if LOAD in prospect.known.columns:
        sun_mw -= reading.pv_mw + reading.battery_mw - reading.meter_mw
    export_mw = min([status.overrides.export_mw, *(status.grid_mw or ())[:1]])
    gap_mw = min(sold_mw, export_mw) - sun_mw
    price = f"at {number(status.price_da)} a MWh day-ahead"
    if abs(status.called_mw) > max(abs(own_mw), noise_mw):
        return "to answer the grid operator's call for reserve"
    if own_mw > noise_mw and gap_mw > noise_mw:
        output = f"gives only {_mw(sun_mw)}" if sun_mw > noise_mw else "gives nothing"
        return f"because {_mw(sold_mw)} is sold, {price}, and the plant {output}"
    if own_mw < -noise_mw and sun_mw > export_mw and reading.meter_mw > export_mw - noise_mw:
        return f"with output that the limit of {_mw(export_mw)} keeps off the grid"
    if own_mw < -noise_mw and gap_mw < -noise_mw:
        source = (
            f"{_mw(-sold_mw)} is bought" if sold_mw < 0 else "the plant gives more than is sold"
        )
        return f"because {source}, {price}{_next_sale(status, prospect)}"
    if abs(own_mw) > noise_mw:
        return f"away from the position of {_mw(sold_mw)}, by {status.strategy}'s own choice"
    if abs(gap_mw) <= noise_mw:
        if held_mw := sum(status.reserve_mw.values()):
            return f"and keeps {_mw(held_mw)} of reserve ready"
        met = "the plant gives what is sold" if sold_mw else "nothing is sold now"
        return f"because {met}{_next_sale(status, prospect)}"
    margin_mwh, short = _RESTING * battery.energy_mwh, gap_mw > 0
    off = f"although {_mw(abs(gap_mw))} {'that is sold is lacking' if short else 'is to spare'}"
    if short and reading.stored_mwh < battery.min_mwh + margin_mwh:
        return f"{off}, because it is empty"
    if not short and reading.stored_mwh > battery.max_mwh - margin_mwh:
        return f"{off}, because it is full"
    if status.strategy != "S5":
        return f"{off}, by {status.strategy}'s own choice"
    kept = f"S5 keeps its {'energy' if short else 'room'}"
    return f"{off}, because {kept} for {'reserve or ' * any(status.reserve_mw.values())}later"


def _next_sale(status: Status, prospect: Prospect) -> str:
    ahead = prospect.ledger.iloc[len(prospect.ended) + 1 :]
    sales = ahead["price_da"][ahead["battery_mwh"] > _RESTING * status.energy_mwh]
    if sales.empty:
        return ""
    day, clock, _ = local_time(sales.idxmax().timestamp(), status.timezone).split()
    when = "at" if day in local_time(prospect.known.now, status.timezone) else f"on {day} at"
    return f"; its best sale ahead is {when} {clock}, for {number(sales.max())} a MWh"


def _mw(power_mw: float) -> str:
    return f"{power_mw:.3g} MW" if power_mw < 0.1 else f"{number(power_mw, 1)} MW"
