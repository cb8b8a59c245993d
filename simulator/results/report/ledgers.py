"""A backtest's folder, read back, with each strategy's money split by where it came from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from market.errors import InputError
from simulator.results.cash import INCOME, added, extras
from simulator.results.reliability import estimated
from simulator.results.report.look import strategy_colours
from simulator.wording import is_battery_alone, market_titles, output_name, source_name

BENCHMARK = "S0"
NET = "net_with_premium"
_COLUMNS = [
    "available_mwh", "curtailed_mwh", "battery_mwh", "stored_mwh", "bid_mwh", "delivered_mwh",
    "price_da", "price_surplus", "price_shortfall", "revenue",
]  # fmt: skip


@dataclass(frozen=True)
class Ledgers:
    """The ledgers are indexed by local time."""

    folder: Path
    summary: Mapping[str, Any]
    by_strategy: Mapping[str, pd.DataFrame]

    @classmethod
    def read(cls, folder: Path, summary: Mapping[str, Any]) -> "Ledgers":
        market = summary["config"]["market"]
        intraday, reserves = (list(market.get(kind) or ()) for kind in ("intraday", "reserve"))
        needed = _COLUMNS + [INCOME + name for name in intraday + reserves]
        needed += [f"{name}_mwh" for name in intraday] + [f"{name}_mw" for name in reserves]
        ledgers = {
            name: read_result_csv(folder / name / "ledger.csv", market["timezone"], needed)
            for name in summary["strategies"]
        }
        return cls(folder, summary, ledgers)

    @property
    def currency(self) -> str:
        return str(self.summary["currency"])

    @property
    def unit(self) -> str:
        """Of a sum over all markets."""
        return self.currency + ", estimate" * any(map(self.is_estimate, self.by_strategy))

    @property
    def zone(self) -> str:
        return str(self.summary["config"]["market"]["timezone"])

    @property
    def shown_zone(self) -> str:
        """Of clock times. In Britain it is not that in which a delivery day starts at midnight."""
        return self.summary["config"]["market"].get("local_timezone") or self.zone

    @property
    def days(self) -> int:
        return int(self.common.index.tz_localize(None).normalize().nunique())

    @property
    def alone(self) -> bool:
        return is_battery_alone(self.summary["config"])

    @property
    def intraday(self) -> list[str]:
        """In the order of their gates, which is that of the ledger's columns."""
        names = self.summary["config"]["market"].get("intraday") or ()
        return sorted(names, key=lambda name: self.common.columns.get_loc(f"{name}_mwh"))

    @property
    def reserves(self) -> Mapping[str, Mapping[str, Any]]:
        return self.summary["config"]["market"].get("reserve") or {}

    @property
    def further(self) -> list[str]:
        return [*self.intraday, *self.reserves]

    @property
    def indices(self) -> list[str]:
        return estimated(self.summary["config"]["market"])

    def is_estimate(self, name: str) -> bool:
        """Whether a strategy traded at an index."""
        return any(self.by_strategy[name][f"{index}_mwh"].any() for index in self.indices)

    def label(self, source: str) -> str:
        """A source of money, for people. The name that a user gave a market is its small print."""
        if title := market_titles(self.summary["config"]["market"]).get(source):
            return f"{title}\n{source}" + ", estimate" * (source in self.indices)
        return source_name(source)

    @cached_property
    def paid_extras(self) -> list[str]:
        """Those in which any strategy has money."""
        paid = pd.DataFrame([extras(ledger).any() for ledger in self.by_strategy.values()]).any()
        return list(paid.index[paid])

    @property
    def extras_label(self) -> str:
        """Of their sum."""
        return self.label(self.paid_extras[0]) if len(self.paid_extras) == 1 else "Contracts"

    @cached_property
    def table(self) -> pd.DataFrame:
        """The run's data, over the period."""
        return read_result_csv(self.folder / "table.csv", self.zone).reindex(self.common.index)

    def added(self, name: str) -> pd.DataFrame:
        """A strategy's revenue by what each source added to the day-ahead price."""
        ledger = self.by_strategy[name]
        traded_mwh = {market: ledger[f"{market}_mwh"] for market in self.intraday}
        for product in self.reserves:
            if (column := f"activation_{product}") in self.table:
                called = self.table[column].fillna(0)
                traded_mwh[product] = called * ledger[f"{product}_mw"] * self.step_h
        return added(ledger, traded_mwh)

    @property
    def battery(self) -> Mapping[str, Any]:
        return dict(self.summary["config"]["battery"])

    @property
    def initial_mwh(self) -> float:
        return float(self.battery["soc_initial"] * self.battery["energy_mwh"])

    @property
    def common(self) -> pd.DataFrame:
        """Any ledger, for the columns that all share: the plant's output and prices."""
        return next(iter(self.by_strategy.values()))

    @property
    def step_h(self) -> float:
        times = self.common.index
        return float((times[1] - times[0]).total_seconds() / 3600) if len(times) > 1 else 1.0

    @property
    def colours(self) -> dict[str, str]:
        return strategy_colours(list(self.by_strategy))

    @property
    def output(self) -> str:
        return output_name(self.summary["config"])

    @property
    def reference(self) -> str:
        """What gains are measured against."""
        if self.alone:
            return "an idle battery"
        if BENCHMARK in self.by_strategy:
            return "S0, the plant with its battery idle"
        return f"the {self.output} output sold at the day-ahead price, with no imbalance"

    @cached_property
    def sources(self) -> dict[str, pd.DataFrame]:
        """Each day's net by source. The first is the same for every strategy."""
        return {name: self._sources(name) for name in self.by_strategy}

    @cached_property
    def baseline(self) -> pd.DataFrame:
        """The reference's `sources`."""
        if BENCHMARK in self.sources:
            return self.sources[BENCHMARK]
        some = next(iter(self.sources.values()))
        return some.iloc[:, :1].reindex(columns=some.columns, fill_value=0.0)

    @cached_property
    def gains(self) -> dict[str, pd.DataFrame]:
        """Each day's gain on the reference, a column a source. S0 itself is left out."""
        others = (name for name in self.sources if name != BENCHMARK)
        return {name: (self.sources[name] - self.baseline).iloc[:, 1:] for name in others}

    def net(self, name: str) -> pd.Series:
        """Each day's net, with all that is paid outside the markets."""
        return self.sources[name].sum(axis=1)

    def _sources(self, name: str) -> pd.DataFrame:
        ledger = self.by_strategy[name]
        price = ledger["price_da"]
        moved_mwh = np.abs(np.diff(ledger["stored_mwh"].ffill(), prepend=self.initial_mwh))
        wear = self.summary["strategies"][name]["ageing_cost"]
        outside = extras(ledger)[self.paid_extras]
        paid = pd.concat([self.added(name).drop(columns="day_ahead"), outside], axis=1)
        own = {
            "Curtailment": -price * ledger["curtailed_mwh"],
            "Wear": -wear * moved_mwh / (np.nansum(moved_mwh) or 1.0),
        }
        shifting = (price * ledger["battery_mwh"]).rename("Shifting")
        output = price * (ledger["available_mwh"] - ledger.get("load_mwh", 0))
        title = f"Output{' less load' * ('load_mwh' in ledger)}\nat the day-ahead price"
        parts = [output.rename(title), shifting, paid.rename(columns=self.label), pd.DataFrame(own)]
        return _by_day(pd.concat(parts, axis=1))


def _by_day(values: pd.DataFrame | pd.Series) -> Any:
    return values.groupby(values.index.tz_localize(None).normalize()).sum()


def read_result_csv(path: Path, zone: str, needed: Sequence[str] = ()) -> pd.DataFrame:
    """A result's CSV of numbers, indexed by local time. A live ledger's marks are left out."""
    try:
        frame = pd.read_csv(path, index_col="time")
        if missing := [column for column in needed if column not in frame]:
            raise ValueError(f"it has no column {missing[0]}")
        frame.index = pd.to_datetime(frame.index, utc=True, format="ISO8601").tz_convert(zone)
        return frame.drop(columns="marks", errors="ignore").astype(float)
    except ValueError as error:
        raise InputError(
            f"{path} is not as pvbess wrote it ({error}). Run its command again."
        ) from None
