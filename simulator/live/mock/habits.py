"""Ways in which real devices differ from the plainest reading of SunSpec, for the mock to copy."""

from collections.abc import Sequence

from market.errors import InputError

SLEEP_BLANK, SLEEP_REFUSE, SLEEP_SILENT = SLEEPS = ("sleep-blank", "sleep-refuse", "sleep-silent")
TAPER, MODEL_124, FUNCTION_6 = "taper", "model-124", "function-6"
BASE_50000, SWAPPED_COUNTERS = "base-50000", "swapped-counters"
SLOW_COUNTERS = "slow-counters"
HABITS = (*SLEEPS, TAPER, MODEL_124, FUNCTION_6, BASE_50000, SWAPPED_COUNTERS, SLOW_COUNTERS)
# Slow counters move this often, and this long after each interval's start.
_REFRESH_S, _LATE_S = 300, 137


def parse_habits(names: Sequence[str]) -> frozenset[str]:
    for name in names:
        if name not in HABITS:
            raise InputError(f"--habit {name}: choose from {', '.join(HABITS)}.")
    if len(set(names) & set(SLEEPS)) > 1:
        raise InputError("An inverter sleeps in one way. Give one --habit that begins with sleep.")
    return frozenset(names)


def tapered(soc: float) -> float:
    """The share of its power at which it charges: all up to 90 %, falling to a fifth when full."""
    return min(1.0, 1 - 8 * (soc - 0.9))


def next_refresh(now: int) -> int:
    """The first instant after `now` at which slow counters move."""
    return now + _REFRESH_S - (now - _LATE_S) % _REFRESH_S
