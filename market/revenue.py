"""What optimisers plan on: revenue as a concave, piecewise-linear function of delivery."""

from typing import NamedTuple

import numpy as np

from market.arrays import Floats


class Support(NamedTuple):
    """What premiums and contracts add to the market's price, per MWh."""

    on_export: Floats  # of delivery
    on_output: Floats  # of the plant's output, which curtailing forfeits


class Revenue(NamedTuple):
    """R(g), as the price per MWh of delivery between kinks, and what else each MWh earns or costs.

    Along their last axis `kinks_mwh` rise and `prices` fall; there is one more price than kinks.
    R is zero at the first kink. The battery's two costs are per MWh on its AC side.
    """

    kinks_mwh: Floats
    prices: Floats
    discharge_cost: Floats | float = 0.0
    charge_cost: float = 0.0
    output_price: Floats | float = 0.0

    @classmethod
    def at(cls, price: Floats) -> "Revenue":
        """Any delivery, either way, at one price."""
        return cls.around(0.0, price, price)

    @classmethod
    def around(cls, position_mwh: Floats | float, surplus: Floats, shortfall: Floats) -> "Revenue":
        """Imbalance against a position. Inverted prices are both replaced by their mean."""
        middle = (surplus + shortfall) / 2
        prices = np.empty((*middle.shape, 2))
        np.maximum(shortfall, middle, out=prices[..., 0])
        np.minimum(surplus, middle, out=prices[..., 1])
        return cls(np.asarray(position_mwh, float)[..., None], prices)

    def bent(
        self, at_mwh: Floats | float, below: Floats | float = 0.0, above: Floats | float = 0.0
    ) -> "Revenue":
        """Add a kink at `at_mwh`: prices to its left rise by `below`, the rest fall by `above`."""
        at, below, above = (
            np.asarray(values, float)[..., None] for values in (at_mwh, below, above)
        )
        # The piece that holds the new kink is split in two, and those after it move up by one.
        count = self.kinks_mwh.shape[-1]
        place = (self.kinks_mwh <= at).sum(axis=-1, keepdims=True)
        old = np.concatenate([self.prices, self.prices[..., -1:]], axis=-1)
        moved = np.concatenate([self.prices[..., :1], self.prices], axis=-1)
        kinks = np.empty((*place.shape[:-1], count + 1))
        kinks[..., :-1], kinks[..., -1:] = self.kinks_mwh, at
        kinks.sort()
        prices = np.where(np.arange(count + 2) <= place, old + below, moved - above)
        return self._replace(kinks_mwh=kinks, prices=prices)
