"""Finished points, each kept under a digest of everything that its result depends on."""

import json
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from simulator.finance.income import Leg
from simulator.results.folder import write_text

FORMAT = 3
POINTS = "points"


@dataclass(frozen=True)
class Outcome:
    """One strategy at one point: its summary's figures, and what sizing needs of its ledger.

    `income` has each day's cash by source. Its first source also has the market value of the energy
    that the battery ended with, less that of what it began with. `moved_mwh` went in or out of
    storage.
    """

    figures: dict[str, Any]
    income: dict[str, list[float]]
    legs: dict[str, list[Leg]]
    moved_mwh: float
    notices: list[str]

    @classmethod
    def read(cls, fields: dict[str, Any]) -> "Outcome":
        """JSON has lists for tuples."""
        legs = {
            name: [Leg(*leg)._replace(floating=tuple(map(tuple, leg[2]))) for leg in own]
            for name, own in fields["legs"].items()
        }
        return replace(cls(**fields), legs=legs)


Outcomes = dict[str, Outcome]


@dataclass(frozen=True)
class Store:
    folder: Path

    def get(self, key: str) -> Outcomes | None:
        """A file that is damaged or of another format counts as absent."""
        try:
            kept = json.loads((self.folder / f"{key}.json").read_text(encoding="utf-8"))
            if (kept["format"], kept["key"]) == (FORMAT, key):
                return {name: Outcome.read(fields) for name, fields in kept["strategies"].items()}
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            pass
        return None

    def put(self, key: str, outcomes: Outcomes) -> None:
        strategies = {name: asdict(outcome) for name, outcome in outcomes.items()}
        kept = {"format": FORMAT, "key": key, "strategies": strategies}
        write_text(self.folder / f"{key}.json", json.dumps(kept))
