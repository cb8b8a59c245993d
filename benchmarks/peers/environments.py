"""Peers in environments of their own, since their requirements conflict with ours."""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any, Self

from benchmarks.peers.models import Decision, Ratings
from simulator.studies.income_loss.switching import Limits

VERSIONS = {"pypsa": "1.4.0", "energypylinear": "1.4.1", "NREL-PySAM": "7.1.1.post1"}


def installed(name: str, folder: Path) -> Path:
    """The interpreter of a peer's environment, which is made on first use."""
    home = folder / f"{name}-{VERSIONS[name]}"
    python = home / ("Scripts" if os.name == "nt" else "bin") / "python"
    if not (home / "installed").exists():
        print(f"Installing {name} {VERSIONS[name]} in {home}", flush=True)
        subprocess.run([sys.executable, "-m", "venv", home], check=True)
        pinned = f"{name}=={VERSIONS[name]}"
        subprocess.run([python, "-m", "pip", "install", "-qq", pinned], check=True)
        (home / "installed").touch()
    return python


class Peer:
    """A `models.Runner` in another process. The peer is installed under `folder` on first use."""

    def __init__(self, name: str, folder: Path) -> None:
        python = installed(name, folder)
        self._name = name
        self._process = subprocess.Popen(
            [python, "-W", "ignore", Path(__file__).with_name("models.py"), name],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            cwd=python.parents[1],
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._process.communicate()

    def solve(self, site: Ratings, decisions: list[Decision]) -> Any:
        return self._ask("solve", site, decisions)

    def cpu_seconds(self, site: Ratings, decisions: list[Decision]) -> Any:
        return self._ask("cpu_seconds", site, decisions)

    def _ask(self, *request: object) -> Any:
        assert self._process.stdout
        print(json.dumps(request), file=self._process.stdin, flush=True)
        if not (answer := self._process.stdout.readline()):
            raise RuntimeError(f"{self._name} stopped; its error is above")
        return json.loads(answer)


def described(limits: Limits, wear_per_mwh: float) -> dict[str, float]:
    """A site as the models take it. Their wear is per MWh discharged, for the whole round trip."""
    return {
        "usable": limits.max_mwh - limits.min_mwh,
        "rated": limits.rated_mwh,
        "charge_efficiency": limits.charge_efficiency,
        "discharge_efficiency": limits.discharge_efficiency,
        "least": limits.least_mwh,
        "most": limits.most_mwh,
        "wear": 2 * wear_per_mwh / limits.discharge_efficiency,
    }
