"""How long each row's interval is, from the spacing of the stamps."""

import numpy as np

from market.arrays import Ints

_USUAL_S = np.array([1, 2, 5, 10, 15, 20, 30, 60, 120, 180, 300, 360, 600, 900, 1200, 1800, 3600])
_LONG_RUN_S = 20 * 3600


def distinct(seconds: Ints) -> Ints:
    """`np.unique`, but in linear time for times that are mostly in order already."""
    ordered = np.sort(seconds, kind="stable")
    return np.append(ordered[:1], ordered[1:][np.diff(ordered) > 0])


def usual_step(stamps_s: Ints) -> int:
    """The commonest spacing, rounded to a step that clocks use. One stamp counts as an hour."""
    if len(stamps_s) < 2:
        return 3600
    gap_s = int(np.quantile(np.diff(stamps_s), 0.5, method="lower"))
    if gap_s > 5400:
        return round(gap_s / 3600) * 3600
    return int(_USUAL_S[np.abs(np.log(_USUAL_S / gap_s)).argmin()])


def snapped(stamps_s: Ints) -> Ints:
    """Sorted stamps moved onto the grid, if a logger's clock has merely wandered around it."""
    step_s = min(usual_step(stamps_s), 3600)
    on_grid = (stamps_s + step_s // 2) // step_s * step_s
    near = np.abs(on_grid - stamps_s).max() <= min(step_s / 5, 59)
    return on_grid if near and np.diff(on_grid).all() else stamps_s


def durations(starts_s: Ints) -> Ints:
    """For sorted, distinct starts. A hole does not lengthen the interval before it.

    The step may change part-way. A stretch of wider spacing counts as such a change if it lasts
    about a day, or opens or closes the file; a shorter one is a few lost rows.
    """
    usual_s = usual_step(starts_s)
    gaps_s = np.diff(starts_s)
    if (gaps_s == usual_s).all():
        return np.full(len(starts_s), usual_s)
    firsts = np.flatnonzero(np.diff(gaps_s, prepend=0))
    lengths, run_s = np.diff(firsts, append=len(gaps_s)), gaps_s[firsts]
    steady = (lengths >= 3) & np.isin(run_s, _USUAL_S)
    at_end = (firsts == 0) | (firsts + lengths == len(gaps_s))
    lasting = (lengths * run_s >= _LONG_RUN_S) | at_end | (run_s <= usual_s)
    regimes = np.flatnonzero((steady & lasting) | (run_s == usual_s))
    limit_s = np.append(gaps_s, np.iinfo(np.int64).max)
    on_grid = (gaps_s % usual_s == 0) | np.repeat(steady, lengths)
    if not len(regimes) or (on_grid.mean() < 0.8 and usual_s <= 3600):
        # A logger that writes when it likes: each reading holds until the next.
        return np.where(limit_s <= 3 * usual_s, limit_s, usual_s)
    regime = np.searchsorted(firsts[regimes], np.arange(len(starts_s)), "right") - 1
    step_s = run_s[regimes][np.maximum(regime, 0)]
    # A block of the local day, such as 00 to 04, is an hour longer when the clock goes back.
    stretched = (step_s > 2 * 3600) & (limit_s == step_s + 3600)
    return np.where(stretched, limit_s, np.minimum(step_s, limit_s))
