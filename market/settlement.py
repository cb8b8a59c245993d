"""Dual-price settlement. Single pricing is the case of equal surplus and shortfall prices."""

import numpy as np

from market.arrays import Floats


def settle(
    bid_mwh: Floats,
    delivered_mwh: Floats,
    price_da: Floats,
    price_surplus: Floats,
    price_shortfall: Floats,
) -> Floats:
    """Revenue of each interval (Carriere 2019, eq. 1)."""
    imbalance_mwh = delivered_mwh - bid_mwh
    price = np.where(imbalance_mwh > 0, price_surplus, price_shortfall)
    return price_da * bid_mwh + price * imbalance_mwh
