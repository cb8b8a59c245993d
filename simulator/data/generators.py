"""The plant's columns in the table: a hybrid's sum, and the scale of them all."""

from collections.abc import Sequence

import pandas as pd

from market.checks import check_table
from market.errors import InputError
from market.generators import Generator
from market.issues import value_columns
from market.table import TIME_FORMAT, in_order
from simulator.config.root import Config
from simulator.data.stand_ins import is_battery_alone

_METERING_SHARE = 0.05  # of the capacity; cables and transformers lose less


def with_total(table: pd.DataFrame, parts: Sequence[Generator]) -> tuple[pd.DataFrame, list[str]]:
    """With a hybrid's `power_mw` as the sum of its parts, where no meter of the whole gives it."""
    if len(parts) < 2:
        return table, []
    columns = [part.column for part in parts]
    if absent := [name for name in columns if name not in table]:
        raise InputError(
            f"plant.generators_mw: the data has no column {absent[0]}; it has {', '.join(table)}. "
            "Give a column for each generator. With only their sum, set plant.kind: other instead."
        )
    total = table[columns].sum(axis=1, skipna=False)
    metered = table.get("power_mw", total).fillna(total)
    apart = (metered - total).abs() > _METERING_SHARE * total.max()
    warnings = []
    if apart.any():
        warnings.append(
            f"power_mw is not {' + '.join(columns)} in {apart.sum():,} intervals, the first at "
            f"{apart.idxmax():{TIME_FORMAT}}. Money is counted on power_mw; leave it out to count "
            "on the sum."
        )
    return in_order(table.assign(power_mw=metered)), warnings


def at_plant(table: pd.DataFrame, config: Config) -> tuple[pd.DataFrame, list[str]]:
    """The table with power scaled and clipped to the plant, and what looks wrong in it."""
    plant = config.plant
    if plant is None:
        return table, check_table(
            table, capacity_mw=None, latitude=None, longitude=None, markets=config.markets()
        )
    generators = (*config.generators(), Generator(plant.kind, plant.most_mw))
    limits_mw = {
        column: each.capacity_mw
        for each in generators
        for name in each.own(table)
        for column in value_columns(name, table)
    }
    powers = list(limits_mw)
    table = table.assign(**{column: table[column] * plant.power_scale for column in powers})
    checked = table.drop(columns=powers) if is_battery_alone(config) else table
    warnings = check_table(
        checked,
        capacity_mw=plant.capacity_mw,
        latitude=plant.latitude,
        longitude=plant.longitude,
        generators=config.generators(),
        markets=config.markets(),
    )
    clipped = {column: table[column].clip(0, limits_mw[column]) for column in powers}
    return table.assign(**clipped), warnings
