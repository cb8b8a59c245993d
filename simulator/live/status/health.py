"""What /health and /metrics say. `money` is today's provisional revenue by its source."""

from collections.abc import Mapping

from controller.reserve import held_by
from simulator.live.status.log import Status, iso_utc

_COUNTERS = {
    "cycles": "Readings taken from the plant.",
    "plant_errors": "Cycles in which the plant did not answer or could not be trusted.",
    "intervals": "Intervals of the period that have ended.",
    "missed_intervals": "Intervals with a gap in their readings.",
    "bids": "Bid files written.",
    "fallbacks": "Decisions that fell back on a simpler rule.",
}


def health(status: Status, money: Mapping[str, float]) -> dict[str, object]:
    return {
        "format": 1,
        "healthy": status.healthy,
        "mode": status.mode,
        "dry_run": status.dry_run,
        "last_reading": iso_utc(status.reading.instant) if status.reading else None,
        "last_bid": status.last_bid,
        "problems": status.all_problems,
        "revenue_today": money,
        "price_da": status.price_da,
        "imbalance_mw": status.imbalance_mw,
        "uncovered_mw": status.uncovered_mw,
    }


def metrics(status: Status, money: Mapping[str, float]) -> str:
    """In Prometheus's text format, with its base units. What is not known yet is left out."""
    gauges: dict[str, tuple[float | None, str]] = {
        "healthy": (status.healthy, "1 if the controller is running and nothing is wrong."),
        "safe_state": (status.mode != "following", "1 if no command is being followed."),
        "position_watts": (_watts(status.position_mw), "What is sold in this interval."),
        "imbalance_watts": (_watts(status.imbalance_mw), "The meter less position and calls."),
        "day_ahead_price": (status.price_da, "Per MWh, in this interval."),
        "overrides": (len(status.overrides), "The operator's overrides in force."),
    }
    if reading := status.reading:
        soc = reading.stored_mwh / status.energy_mwh if status.energy_mwh else None
        gauges |= {
            "reading_timestamp_seconds": (reading.instant, "When the last good reading was."),
            "pv_watts": (_watts(reading.pv_mw), "PV power."),
            "available_watts": (_watts(reading.available_mw), "PV power without curtailment."),
            "battery_watts": (_watts(reading.battery_mw), "Battery power, discharge positive."),
            "meter_watts": (_watts(reading.meter_mw), "Power at the meter, export positive."),
            "state_of_charge_ratio": (soc, "As the battery reports it."),
        }
    if status.reading and status.reading.calls:
        held = held_by(status.reserve_mw)
        gauges |= {
            "reserve_up_watts": (_watts(held.up_mw), "Upward reserve held."),
            "reserve_down_watts": (_watts(held.down_mw), "Downward reserve held."),
            "reserve_uncovered_watts": (_watts(status.uncovered_mw), "Held, and not covered."),
            "called_watts": (_watts(status.called_mw), "Reserve called, upward positive."),
        }
    for way, limit_mw in zip(("export", "import"), status.grid_mw or (), strict=False):
        gauges[f"{way}_limit_watts"] = (_watts(limit_mw), "With any planned limit or order.")
    if sent := status.sent:
        gauges["battery_set_point_watts"] = (_watts(sent.battery_mw), "Discharge positive.")
        gauges["pv_limit_watts"] = (_watts(sent.pv_limit_mw), "The ceiling on PV power.")
    series = [("gauge", name, value, text) for name, (value, text) in gauges.items()]
    series += [("counter", f"{n}_total", status.counts[n], text) for n, text in _COUNTERS.items()]
    text = "".join(
        f"# HELP pvbess_{name} {text}\n# TYPE pvbess_{name} {kind}\npvbess_{name} {value:.12g}\n"
        for kind, name, value, text in series
        if value is not None
    )
    name = "pvbess_revenue_today"
    text += f"# HELP {name} Provisional, by its source.\n# TYPE {name} gauge\n" * bool(money)
    return text + "".join(f'{name}{{source="{n}"}} {it:.12g}\n' for n, it in money.items())


def _watts(power_mw: float | None) -> int | None:
    return None if power_mw is None else round(1e6 * power_mw)
