"""What any command returns: figures and tables, which it can write as a folder with a report."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from market.arrays import Floats
from simulator.config.root import Config
from simulator.data.inputs import Inputs
from simulator.results.folder import csv_text, result_folder, summary_of, write_summary, write_text


@dataclass(frozen=True)
class Result:
    """`tables` and `arrays` go by their paths in the folder, without the suffix.

    A table is written with its number of `decimals`, or exactly if it has none. `files` are
    written as they are.
    """

    command: str
    source: Inputs | Config
    figures: dict[str, Any]
    tables: Mapping[str, pd.DataFrame]
    decimals: Mapping[str, int] = field(default_factory=dict)
    arrays: Mapping[str, Mapping[str, Floats]] = field(default_factory=dict)
    files: Mapping[str, bytes] = field(default_factory=dict, repr=False)

    @property
    def summary(self) -> dict[str, Any]:
        """What summary.json holds."""
        return summary_of(self.command, self.source, self.figures)

    @property
    def inputs(self) -> Inputs:
        if not isinstance(self.source, Inputs):
            raise AttributeError("This result was computed from its config alone.")
        return self.source

    @property
    def ledgers(self) -> dict[str, pd.DataFrame]:
        """A backtest's, by strategy."""
        return self._by_strategy("ledger")

    @property
    def bids(self) -> dict[str, pd.DataFrame]:
        """A backtest's day-ahead bids, by strategy."""
        return self._by_strategy("bids")

    @property
    def forecasts(self) -> pd.DataFrame | None:
        """A backtest's, as issued at each day-ahead gate."""
        return self.tables.get("forecasts")

    @property
    def results(self) -> pd.DataFrame:
        """What results.csv holds, for a sizing or a sweep."""
        if "results" not in self.tables:
            raise AttributeError("Only a sizing or a sweep has `results`.")
        return self.tables["results"]

    def table(self) -> pd.DataFrame:
        """The summary's figures, a row a strategy."""
        if "strategies" not in self.figures:
            raise AttributeError("This result compares no strategies. See `summary` and `tables`.")
        strategies = self.figures["strategies"].items()
        flat = {n: {k: v for k, v in f.items() if not isinstance(v, dict)} for n, f in strategies}
        return pd.DataFrame.from_dict(flat, orient="index")

    def write(self, out: str | PathLike[str]) -> None:
        """Write the result folder, report included."""
        from simulator.results.report.build import write_report  # plotly is slow to import.

        with result_folder(Path(out)) as folder:
            for name, table in self.tables.items():
                write_text(folder / f"{name}.csv", csv_text(table, self.decimals.get(name)))
            for name, arrays in self.arrays.items():
                np.savez(folder / f"{name}.npz", allow_pickle=False, **arrays)
            for name, content in self.files.items():
                (folder / name).write_bytes(content)
            write_summary(folder, self.command, self.source, self.figures)
            write_report(folder)

    def _by_strategy(self, stem: str) -> dict[str, pd.DataFrame]:
        found = ((path.partition("/"), table) for path, table in self.tables.items())
        return {name: table for (name, _, rest), table in found if rest == stem}
