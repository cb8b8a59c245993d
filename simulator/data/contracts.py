"""Whether the data and the plant can carry the config's contracts."""

from collections.abc import Sequence

from market.billing import periods
from market.errors import InputError
from market.known import ORDERS, Record
from simulator.config.root import Config

_NAMED = 3


def check_contracts(config: Config, columns: Sequence[str]) -> None:
    if not (config.plant and config.contracts.names):
        return
    tariff = config.tariff()
    if tariff.compensation and ORDERS[0] not in columns:
        raise InputError(
            f"contracts.compensation is for orders, and the data has no column {ORDERS[0]}. "
            "Add it, with empty cells where there is no order."
        )
    for name in ("ppa", "cfd"):
        keys = getattr(config.contracts, name)
        if keys and keys.metered == "grid" and tariff.grid_charging:
            raise InputError(
                f"contracts.{name}.metered: at the grid, energy bought for the battery would earn "
                "the contract's price. Set it to plant, or turn battery.grid_charging off."
            )
    for contract in tariff.contracts:
        if (value := contract.market_value) is None:
            continue
        key = f"contracts.{contract.name}"
        if value.weighted_by not in (None, *columns):
            raise InputError(
                f"{key}.weighted_by: the data has no column {value.weighted_by}. "
                f"Choose from {', '.join(columns)}."
            )
        if value.published and config.market.price_scale != 1:
            raise InputError(
                f"{key}.market_values would not follow market.price_scale. Leave one of them out."
            )


def provisional_values(config: Config, record: Record, rows: range) -> list[str]:
    """Cautions, where a market value rests on a part of its period."""
    cautions = []
    for contract in config.contracts.per_mwh(grid_charging=False):
        if (value := contract.market_value) is None:
            continue
        partial = [
            f"{label} ({seen:.0%})"
            for label, whole, _ in periods(record.timeline, rows, value.term)
            if label not in value.published
            and (seen := value.mean(record.in_hindsight(), whole)[1]) < 0.99
        ]
        if partial:
            more = f" and {len(partial) - _NAMED} more" if len(partial) > _NAMED else ""
            cautions.append(
                f"{contract.name} is provisional: the data has only a part of "
                f"{', '.join(partial[:_NAMED])}{more}, and the market value is that part's. "
                f"Give the published one in contracts.{contract.name}.market_values."
            )
    return cautions
