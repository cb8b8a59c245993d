"""Checks on a table before a run."""

import pandas as pd


def check_table(
    table: pd.DataFrame,
    *,
    capacity_mw: float | None,
    latitude: float | None,
    longitude: float | None,
) -> list[str]:
    """Warnings in plain words."""
    if capacity_mw and "power_mw" in table and table["power_mw"].max() > 1.2 * capacity_mw:
        return ["Power peaks far above plant.capacity_mw. Check its unit."]
    return []
