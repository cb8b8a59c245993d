"""Undoing what was booked by a clock that had leapt ahead, once it has been put right."""

from simulator.live.state.journal import NOT_BID, Journal

_FACTS = ("progress", "desk", "fallbacks")
_SLACK_S = 60


def mark_leap(journal: Journal, now: float) -> None:
    """Before a long time is booked as missed, keep what is needed to go back."""
    with journal.transaction() as db:
        db.execute("DELETE FROM facts WHERE name LIKE 'before_leap%'")
        db.executemany(
            "INSERT INTO facts SELECT 'before_leap.' || name, json FROM facts WHERE name = ?",
            [(name,) for name in _FACTS],
        )
    last = journal.query("SELECT coalesce(max(rowid), 0) AS bid FROM bids")[0]
    journal.keep("before_leap", last | {"from": journal.last_instant(), "to": now})


def can_rewind(journal: Journal, now: float) -> bool:
    """Whether `now` is within the last leap, and as far into it as the controller has run since."""
    leap, latest = journal.fact("before_leap"), journal.last_instant()
    if not (leap and leap["from"] and latest):
        return False
    return bool(leap["from"] + latest - leap["to"] - _SLACK_S <= now < leap["to"] - _SLACK_S)


def rewind(journal: Journal) -> list[str]:
    """Go back to before the leap. The energy since then comes back from the counters.

    Bids that were made stay, since they may have been sent. Returns their days and markets.
    """
    leap, progress = journal.fact("before_leap"), journal.fact("before_leap.progress")
    start = progress["running"]["start"] if progress else 0
    with journal.transaction() as db:
        db.execute("DELETE FROM intervals WHERE start >= ?", (start,))
        db.execute("DELETE FROM commands WHERE start > ?", (leap["from"],))
        db.execute("DELETE FROM bids WHERE rowid > ? AND status = ?", (leap["bid"], NOT_BID))
        db.executemany("DELETE FROM facts WHERE name = ?", [(n,) for n in (*_FACTS, "before_leap")])
        db.executemany(
            "UPDATE facts SET name = ? WHERE name = 'before_leap.' || ?", [(n, n) for n in _FACTS]
        )
    made = journal.query("SELECT DISTINCT day, stage FROM bids WHERE rowid > ?", leap["bid"])
    return [f"{bid['day']} {bid['stage']}" for bid in made]
