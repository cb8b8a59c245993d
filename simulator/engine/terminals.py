"""The worth of stored energy at each day's end, shared by a run's strategies."""

from datetime import date

import numpy as np

from controller.dispatch.value_curve import WORTHLESS, ValueCurve
from controller.long_run.terminal_value import SdpTerminal
from controller.plant.battery import Battery
from market.known import Known
from simulator.config.root import Config
from simulator.engine.forecasts import Models


def final_value(battery: Battery, soc_final: float | None) -> ValueCurve | None:
    """Worth that peaks at `soc_final`, so steeply that it comes before any profit."""
    if soc_final is None:
        return None
    wanted_mwh = soc_final * battery.energy_mwh
    # Above any price, in any currency in which the battery is priced.
    penalty = max(1e5, 500 * battery.cost_per_kwh)
    slopes = np.array([penalty, -penalty])
    return ValueCurve(np.array([wanted_mwh]), slopes, -penalty * wanted_mwh)


class Terminals:
    """From the SDP, or nothing if the config has none; the last day may have a `final_value`."""

    def __init__(self, config: Config, models: Models) -> None:
        self.tariff, self._last_day = config.tariff(), config.period.end
        self._final = final_value(config.storage(), config.battery.soc_final)
        has_sdp = config.controller.terminal == "sdp" and not config.retail  # S5 has its own there.
        self._sdp = SdpTerminal(config.site(), models.trees, self.tariff) if has_sdp else None

    def after(self, known: Known, day: date) -> tuple[ValueCurve, str | None]:
        if self._final and day == self._last_day:
            return self._final, None
        return self._sdp.after(known, day) if self._sdp else (WORTHLESS, None)
