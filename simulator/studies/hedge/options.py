"""Storage options and the measures of risk that they are to lower (Henni et al., section 3)."""

import numpy as np
import pandas as pd

from market.arrays import Floats


def payoffs(price: pd.Series, life_rows: int) -> dict[tuple[str, str], pd.Series]:
    """What an option on one MWh, opened in each interval, would have paid: its mean is eq. 6.

    A charge option stores energy now to sell it later; a discharge option borrows energy now and
    returns it later. A European one is closed at the end of its life, an American one at the best
    moment of it. The payoff is NaN where the life runs past the prices.
    """
    life = price.rolling(life_rows + 1)
    last, highest, lowest = (later.shift(-life_rows) for later in (price, life.max(), life.min()))
    return {
        ("charge", "american"): highest - price,
        ("charge", "european"): last - price,
        ("discharge", "american"): price - lowest,
        ("discharge", "european"): price - last,
    }


def value_at_risk(losses: Floats, level: float) -> float:
    """The least loss that is not exceeded on a share `level` of the days."""
    return float(np.quantile(losses, level, method="inverted_cdf"))


def conditional_value_at_risk(losses: Floats, level: float) -> float:
    """The mean loss in the worst 1 − `level` of the days, a part of a day counting in part."""
    threshold = value_at_risk(losses, level)
    return threshold + float(np.maximum(losses - threshold, 0).mean()) / (1 - level)
