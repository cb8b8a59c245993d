"""A series in the file's unit to one in ours: MW, or money per MWh."""

from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np

from market.arrays import Floats
from market.errors import InputError
from market.reading.series import Series, step_text, utc_index
from market.reading.steps import distinct, usual_step
from market.reading.units import Unit

_LONGEST_NIGHT_S = 20 * 3600
# Of the peak: the most that a plant gives in its first and last interval of daylight.
_TWILIGHT_SHARE = 0.15
# In continental Europe, FCR is called in full at this distance from the nominal frequency.
_FULL_CALL_HZ = 0.2


def in_our_unit(series: Series, unit: Unit) -> Series:
    """Power in MW or a price per MWh. Energy, and a block's price, are spread over their hours."""
    # Dividing by 1000 is exact where multiplying by 0.001 is not.
    factor = 10.0 ** abs(unit.exponent)
    values = series.values * factor if unit.exponent >= 0 else series.values / factor
    if unit.kind == "energy" or unit.per_block:
        values = values * (3600 / series.duration_s)
    return replace(series, values=values)


def nominal_frequency(values: Floats) -> float | None:
    """50 or 60 if the values are a grid's frequency in Hz, and 50,000 or 60,000 if in mHz."""
    usual = float(np.median(present)) if len(present := values[values > 0]) else 0.0
    return next((f for f in (50.0, 60.0, 5e4, 6e4) if abs(usual / f - 1) < 0.01), None)


def as_activation(series: Series) -> Series:
    """Grid frequency as the part of FCR that it calls, upward positive. Other series stay."""
    nominal = nominal_frequency(series.values)
    if nominal is None:
        return series
    short_hz = (nominal - series.values) / (1000 if nominal > 1000 else 1)
    # No grid runs 5 Hz off: that is a logger's zero.
    called = np.where(np.abs(short_hz) < 5, np.clip(short_hz / _FULL_CALL_HZ, -1, 1), np.nan)
    note = f"It is read as grid frequency, which calls all that is held at ±{_FULL_CALL_HZ} Hz."
    return replace(series, values=called, notes=[*series.notes, note])


def looks_like_counter(values: Floats) -> bool:
    """Output falls about as often as it rises; a counter falls only when it is reset."""
    changes = np.diff(values[~np.isnan(values)])
    rises, falls = (changes > 0).sum(), (changes < 0).sum()
    return bool(rises >= 20 and rises > 4 * falls)


def counter_rises(readings: Series) -> Series:
    """The energy between a counter's readings, which are at `start_s`.

    It may restart from zero, as a day's yield does. Where readings are missing for over an hour
    and the counter has moved, nothing says when the energy came, so the stretch stays unknown.
    """
    read = ~np.isnan(readings.values)
    at_s, count = readings.start_s[read], readings.values[read]
    # A logger that is asleep may write 0, and then go on from where it was.
    awake = np.flatnonzero(count != 0)
    resumes = np.append(count[awake][1:] >= count[awake][:-1], False)
    last_awake = np.searchsorted(awake, np.arange(len(count)), "right") - 1
    kept = (count != 0) | ~np.append(resumes, False)[last_awake]
    at_s, count = at_s[kept], count[kept]
    rise, span_s = np.diff(count), np.diff(at_s)
    ordinary = span_s <= max(3600, usual_step(at_s))
    largest = rise[ordinary].max(initial=0)
    restarted = (rise < 0) & (count[1:] <= largest)
    rise = np.where(restarted, count[1:], rise)
    rise[(rise < 0) | (~ordinary & (rise > _TWILIGHT_SHARE * largest))] = np.nan
    notes = list(readings.notes)
    if falls := int(((np.diff(count) < 0) & ~restarted).sum()):
        notes.append(
            f"The counter falls {falls} time(s) without restarting; those rises are unknown."
        )
    return replace(readings, start_s=at_s[:-1], duration_s=span_s, values=rise, notes=notes)


def without_padding(series: Series) -> Series:
    """Half-hourly or hourly values that stand in a finer table, between empty rows."""
    filled = ~np.isnan(series.values)
    if filled.sum() < 6 or filled.mean() > 0.55 or series.issued_s is not None:
        return series
    step_s = int(np.diff(series.start_s[filled]).min())
    on_step = not (series.start_s[filled] % step_s).any()
    if not (series.duration_s.max() < step_s <= 3600 and on_step):
        return series
    note = f"It has values only every {step_text(step_s)}, so each is taken to last that long."
    return replace(
        series,
        start_s=series.start_s[filled],
        duration_s=np.full(filled.sum(), step_s),
        values=series.values[filled],
        notes=[*series.notes, note],
    )


def with_dark_nights(power: Series, timezone: str) -> Series:
    """Zero where an inverter slept: a hole over local midnight, with twilight on both sides."""
    filled = ~np.isnan(power.values)
    if not filled.any():
        return power
    start_s, duration_s, values = (
        a[filled] for a in (power.start_s, power.duration_s, power.values)
    )
    # The holes before, between and after the values.
    from_s = np.append(power.start_s[0], start_s + duration_s)
    to_s = np.append(start_s, power.stop_s)
    dim = np.concatenate([[True], values <= _TWILIGHT_SHARE * values.max(), [True]])
    holes = np.flatnonzero(
        (to_s > from_s) & (to_s - from_s <= _LONGEST_NIGHT_S) & dim[:-1] & dim[1:]
    )
    first, last = (
        utc_index(edge_s).tz_convert(ZoneInfo(timezone)).day
        for edge_s in (from_s[holes] - 3600, to_s[holes] + 3600)
    )
    nights = holes[first != last]
    if not len(nights):
        return power
    return replace(
        power,
        start_s=np.insert(start_s, nights, from_s[nights]),
        duration_s=np.insert(duration_s, nights, (to_s - from_s)[nights]),
        values=np.insert(values, nights, 0.0),
        notes=[*power.notes, f"{len(nights)} night(s) with no readings are taken as no output."],
    )


def summed(terms: list[Series], absent: float = np.nan) -> Series:
    """The sum of several series, such as inverters'; unknown where a value is missing.

    One with no row for a time counts as `absent` there.
    """
    if len(terms) == 1:
        return terms[0]
    if len({term.issued_s is None for term in terms}) > 1:
        raise InputError("only some of its columns have times of issue. Add up like with like.")
    edges = distinct(np.concatenate([t.keys + k * t.duration_s for t in terms for k in (0, 1)]))
    total, present = np.zeros((2, len(edges) - 1))
    for term in terms:
        at = np.searchsorted(term.keys, edges[:-1], "right") - 1
        inside = (at >= 0) & (edges[:-1] < (term.keys + term.duration_s)[at])
        total += np.where(inside, term.values[at], absent)
        present += inside
    notes, kept = [note for term in terms for note in term.notes], present > 0
    if absent == 0 and (short := int((present[kept] < len(terms)).sum())):
        notes.append(
            f"In {short:,} of {kept.sum():,} intervals, some of the {len(terms)} parts that are "
            "added up have no row, and count as 0."
        )
    return terms[0].at_keys(edges[:-1][kept], np.diff(edges)[kept], total[kept], notes)
