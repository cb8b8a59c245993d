"""What an inverter, outages and grid limits ask of the table."""

import pandas as pd

from market.errors import InputError
from market.known import LIMITS, OUTAGE, PLANNED_OUTAGE
from market.table import TIME_FORMAT
from simulator.config.root import Config


def check_quote(config: Config, table: pd.DataFrame, is_backtest: bool) -> list[str]:
    """Refuse impossible outages, and return notes on what the figures leave out."""
    notes = []
    for name in (name for name in (OUTAGE, PLANNED_OUTAGE) if name in table):
        if (outside := (table[name] < 0) | (table[name] > 1)).any():
            raise InputError(
                f"{name} is {table[name][outside].iloc[0]:g} at {outside.idxmax():{TIME_FORMAT}}. "
                "Give the part of the battery's power that is out of service, from 0 to 1."
            )
        if not is_backtest:
            notes.append(f"{name} counts in backtests and live control. Studies leave it out.")
    for name in (name for name in LIMITS if name in table):
        if (below := table[name] < 0).any():
            raise InputError(
                f"{name} is {table[name][below].iloc[0]:g} at {below.idxmax():{TIME_FORMAT}}. "
                "Give MW from 0 up, for imports too, and leave it empty where there is no limit."
            )
        if not is_backtest:
            notes.append(f"{name} counts in backtests and live control. Studies leave it out.")
    plant = config.plant
    if plant is None or plant.coupling == "ac" or "power_mw" not in table:
        return notes
    peak_mw = min(table["power_mw"].max() * plant.power_scale, plant.capacity_mw)
    if plant.inverter_mw and peak_mw <= 1.001 * plant.inverter_mw:
        notes.append(
            "Available power never exceeds plant.inverter_mw, so the battery finds nothing clipped "
            "to recover. Give power_mw and plant.capacity_mw as they are before clipping."
        )
    if plant.inverter_efficiency < 1 and config.site().battery.grid_charging:
        notes.append(
            "With grid charging, all charging bears the inverter's loss, even from the panels. "
            "That understates DC coupling."
        )
    return notes
