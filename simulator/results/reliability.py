"""Which strategies' figures, and which income, a plant may count on."""

from collections.abc import Iterator, Mapping
from typing import Any

from simulator.config.root import Config

_SEEK_IMBALANCE = ("S2", "S4")
# Less than this part of the battery's gain decides no purchase.
_MATERIAL_GAIN = 0.05
# Less than this part of the energy through the battery is chance, whatever price it met.
_MATERIAL_ENERGY = 0.01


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


def peak_caution(config: Config) -> Iterator[str]:
    if config.battery.energy_mwh and (retail := config.retail_tariff()) and retail.peaks:
        yearly = any(charge.term == "year" for charge in retail.peaks)
        yield (
            f"What is saved on peaks rests on {'one day a year' if yearly else 'a few days'}, so "
            "another year can differ much, and a size can do better than its neighbours by luck."
        )


def opening_caution(change_mwh: float, energy_mwh: float) -> Iterator[str]:
    if -change_mwh > 0.05 * energy_mwh:
        yield (
            f"Up to {-change_mwh:.3g} MWh of the opening charge was sold, and nothing was paid for "
            "it. To leave that gain out, start the battery at battery.soc_min."
        )
