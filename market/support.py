"""The market premium: support paid per MWh fed in, on top of the plant's own sales."""

from dataclasses import dataclass

import numpy as np

from market.arrays import Floats


@dataclass(frozen=True)
class Premium:
    """A premium that lapses for the whole of any long enough run of negative prices.

    `negative_hours` is how long the run must be: 0 for every negative interval, None for never.
    """

    per_mwh: float = 0.0
    negative_hours: float | None = 0.0

    def rates(self, price_da: Floats, step_h: float) -> Floats:
        """The premium per MWh in each interval, along the last axis of `price_da`."""
        if self.negative_hours is None or not self.per_mwh:
            return np.full(price_da.shape, self.per_mwh)
        negative = price_da < 0
        rows = np.arange(price_da.shape[-1])
        before = np.maximum.accumulate(np.where(negative, -1, rows), axis=-1)
        after = np.minimum.accumulate(np.where(negative, len(rows), rows)[..., ::-1], axis=-1)
        run_h = (after[..., ::-1] - before - 1) * step_h
        return np.where(negative & (run_h >= self.negative_hours - 1e-9), 0.0, self.per_mwh)


def supported_mwh(delivered_mwh: Floats, produced_mwh: Floats, grid_charging: bool) -> Floats:
    """The energy that earns the premium.

    A battery that can charge from the grid forfeits it on what it discharges; otherwise energy
    bought from the grid would be paid as solar.
    """
    exported_mwh = np.maximum(delivered_mwh, 0)
    return np.minimum(exported_mwh, produced_mwh) if grid_charging else exported_mwh
