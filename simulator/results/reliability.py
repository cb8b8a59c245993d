"""Which strategies' figures, and which income, a plant may count on."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from simulator.config.root import Config
from simulator.wording import listed, money, percent

_SEEK_IMBALANCE = ("S2", "S4")
# Less than this part of the battery's gain decides no purchase.
_MATERIAL_GAIN = 0.05
# Less than this part of the energy through the battery is chance, whatever price it met.
_MATERIAL_ENERGY = 0.01
# Stored results have their warnings only as text.
_UNCALLED = re.compile(r"so (\S+) is assumed never to be called")
_ON_READING = re.compile(r"\S+(, \S+)*: (?!.*look ahead)|Nothing uses|Not used")


def unreliable(strategy: str, deliberate_imbalance: bool) -> str:
    """Why a plant may not count on a built-in strategy's figures, if it may not."""
    if strategy == "oracle":
        return "knows the future"
    barred = strategy in _SEEK_IMBALANCE and not deliberate_imbalance
    return "takes imbalance on purpose" if barred else ""


def earns_from_imbalance(
    figures: Mapping[str, Any], alone: Mapping[str, Any], gain: float, moved_mwh: float
) -> bool:
    """Whether a battery's `gain` rests on imbalance that the plant `alone` does not have.

    Of the imbalance cost saved, the added imbalance is credited with its part by volume.
    """
    added_mwh = figures["imbalance_mwh"] - alone["imbalance_mwh"]
    if added_mwh <= _MATERIAL_ENERGY * moved_mwh + 1e-6:
        return False
    earned = (alone["penalty"] - figures["penalty"]) * added_mwh / figures["imbalance_mwh"]
    return bool(earned > _MATERIAL_GAIN * abs(gain) + 0.005)


def further_markets(market: Mapping[str, Any]) -> dict[str, str]:
    """The kind of each, by name, from the keys of a config's `market`."""
    return {name: kind for kind in ("intraday", "reserve") for name in market.get(kind) or ()}


def estimated(market: Mapping[str, Any]) -> list[str]:
    """The markets that settle at an index, at which nobody can trade."""
    stages = market.get("intraday") or {}
    return [name for name, stage in stages.items() if stage.get("lead_minutes") is not None]


def estimate_caution(names: list[str]) -> Iterator[str]:
    if names:
        yield (
            f"Income from continuous trading ({', '.join(names)}) is an estimate, and so is every "
            "total that includes it: it is settled at an index, at which nobody can trade."
        )


def bears_on_money(warning: str) -> bool:
    """All do but notes on how a column was read, and those that `calls_caution` puts better."""
    return not (_ON_READING.match(warning) or _UNCALLED.search(warning))


def calls_caution(
    summary: Mapping[str, Any],
    income: Mapping[str, float] | None = None,
    wholes: Mapping[str, float] | None = None,
) -> Iterator[str]:
    """On reserve whose calls the data lacks: its `income`, if known, as a part of some `wholes`."""
    names = _UNCALLED.findall(" ".join(summary.get("warnings", ())))
    what = "Some income may be"
    if income is not None:
        names = [name for name in names if income.get(name, 0) > 0]
        pay = sum(income[name] for name in names)
        parts = [f"{percent(pay / it, 0)} of {of}" for of, it in (wholes or {}).items() if it > 0]
        what = f"{money(pay, summary['currency'])}{f', or {listed(parts)},' * bool(parts)} is"
    if names:
        yield (
            f"{what} pay for reserve that is assumed never to be called ({', '.join(names)}), as "
            "the data has no calls. Real calls move the battery's charge and wear its cells."
        )


def peak_caution(config: Config) -> Iterator[str]:
    if config.battery.energy_mwh and (retail := config.retail_tariff()) and retail.peaks:
        yield (
            "The saving depends on the year's single highest peak. Another year can differ much, "
            "and one year alone gives no interval."
            if retail.has_yearly_peak
            else "The saving on peaks depends on a few days, so another year can differ much."
        )


def opening_caution(change_mwh: float, energy_mwh: float) -> Iterator[str]:
    if -change_mwh > 0.05 * energy_mwh:
        yield (
            f"Up to {-change_mwh:.3g} MWh of the opening charge was sold, and nothing was paid for "
            "it. To leave that gain out, start the battery at battery.soc_min."
        )
