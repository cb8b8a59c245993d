"""What optimisers plan on: revenue as a concave, piecewise-linear function of delivery."""

from typing import Any, NamedTuple

import numpy as np

from market.arrays import Floats

# Price impact is planned in pieces, each this many times as far out as the last. The first ends
# where the price has moved by this part of its size.
_IMPACT_RATIO, _IMPACT_RESOLUTION = 2.5, 0.01


class Support(NamedTuple):
    """What premiums and contracts add to the market's price, per MWh."""

    on_export: Floats  # of delivery
    on_output: Floats  # of the plant's output, which curtailing forfeits


class Revenue(NamedTuple):
    """R(g), as the price per MWh of delivery, and what else each MWh earns or costs.

    `price` holds beyond the last kink. Each of `kinks` is (a delivery in MWh, how much higher the
    price is short of it). The battery's two costs are per MWh on its AC side.
    """

    price: Floats
    kinks: tuple[tuple[Any, Any], ...] = ()
    discharge_cost: Floats | float = 0.0
    charge_cost: float = 0.0
    output_price: Floats | float = 0.0

    @classmethod
    def around(cls, position_mwh: Floats | float, surplus: Floats, shortfall: Floats) -> "Revenue":
        """Imbalance against a position. Inverted prices are both replaced by their mean."""
        gap = shortfall - surplus
        return cls(surplus + np.minimum(gap, 0) / 2, ((position_mwh, np.maximum(gap, 0)),))

    def bent(
        self, at_mwh: Floats | float, below: Floats | float = 0.0, above: Floats | float = 0.0
    ) -> "Revenue":
        """Add a kink at `at_mwh`: prices to its left rise by `below`, the rest fall by `above`."""
        drop = sum((own for at, own in self.kinks if at is at_mwh), below + above)
        others = tuple(kink for kink in self.kinks if kink[0] is not at_mwh)
        return Revenue(self.price - above, (*others, (at_mwh, drop)), *self[2:])

    def moved(
        self, position_mwh: Floats | float, impact: Floats | float, reach_mwh: float, size: float
    ) -> "Revenue":
        """Less `impact` × d² for d MWh beyond a position either way, by chords up to `reach_mwh`.

        `size` is that of the market's prices, which says how fine the chords need to be.
        """
        if not (steepest := float(np.max(impact))):
            return self
        edges = [0.0, min(_IMPACT_RESOLUTION * max(size, 1e-3) / steepest, reach_mwh)]
        while edges[-1] * _IMPACT_RATIO**0.5 < reach_mwh:
            edges.append(edges[-1] * _IMPACT_RATIO)
        view = self.bent(position_mwh, impact * edges[1], impact * edges[1])
        for inner, edge, outer in zip(edges, edges[1:], edges[2:], strict=False):
            view = view.bent(position_mwh + edge, above=impact * (outer - inner))
            view = view.bent(position_mwh - edge, below=impact * (outer - inner))
        return view
