"""The default costs are in euros, and mean nothing beside prices in another currency."""

from collections.abc import Sequence

from market.reading.units import currency_in
from simulator.config.root import Config

CELLS = ("battery.cost_per_kwh",)
PURCHASE = (*CELLS, "economics.cost_per_kw")
_EURO = ("EUR", "EURO", "EUROS")
# In these, a real quote may happen to equal a default.
_NEAR_THE_EURO = ("$", "USD", "GBP", "CHF", "CAD", "AUD")


def euro_costs(config: Config, keys: Sequence[str]) -> str:
    """A caution if any of `keys` has its default although the market is not in euros.

    A default that is written out counts too, since `init` and result folders write them.
    """
    currency, found = config.market.currency, []
    if (code := currency_in(currency) or currency.upper()) in _EURO:
        return ""
    for key in keys:
        section_name, name = key.split(".")
        section = getattr(config, section_name)
        default = type(section).model_fields[name].default
        quoted = name in section.model_fields_set and code in _NEAR_THE_EURO
        if getattr(section, name) == default and not quoted:
            found.append(f"{key} ({default:g})")
    if not found:
        return ""
    return (
        f"Prices are in {currency}, but the default in EUR stands for {' and '.join(found)}. "
        f"Give your own costs in {currency}."
    )
