"""What the producer has learnt so far: usual days, and a tree that foresees low prices."""

from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd
from sklearn.tree import DecisionTreeClassifier, export_text

from market.arrays import Floats
from market.errors import InputError
from simulator.config.studies import HedgeSection

FEWEST_DAYS = 14
RECENT_DAYS = 28
SUNNIEST_HOURS = 5
_FEWEST_IN_LEAF = 5


class Experience:
    """`past` has a row an interval: day, month, slot, midday, power_mwh, price_da and forecasts."""

    def __init__(
        self, past: pd.DataFrame, forecasts: list[str], section: HedgeSection, step_h: float
    ) -> None:
        self._section, self._step_h = section, step_h
        self.past = past
        holes = past[["power_mwh", "price_da"]].isna().any(axis=1)
        self._whole = past[~holes.groupby(past["day"]).transform("any")]
        self.days = self._whole["day"].unique()
        if len(self.days) < FEWEST_DAYS:
            raise InputError(
                f"The hedge learns from whole days of power_mw and price_da before the period, and "
                f"there are {len(self.days)}. Move period.start later, to leave {FEWEST_DAYS} or "
                "more; a year or more is best."
            )
        self.forecasts = [name for name in forecasts if self._whole[name].notna().mean() > 0.5]
        self._like = {month: self._days_like(month) for month in range(1, 13)}

    def knows(self, month: int) -> bool:
        return bool(self._whole["day"][self._whole["month"] == month].nunique() >= FEWEST_DAYS)

    def _days_like(self, month: int) -> pd.DataFrame:
        if self.knows(month):
            return self._whole[self._whole["month"] == month]
        return self._whole[self._whole["day"].isin(self.days[-RECENT_DAYS:])]

    def usual_generation(self, month: int) -> tuple[float, float]:
        """A day's mean MWh, and its mean shortfall below the threshold."""
        daily_mwh = self._like[month].groupby("day")["power_mwh"].sum()
        deficits_mwh = (self._section.deficit_threshold * daily_mwh.mean() - daily_mwh).clip(0)
        return float(daily_mwh.mean()), float(deficits_mwh.mean())

    def usual(self, values: pd.Series, intervals: pd.DataFrame) -> Floats:
        """The mean of past `values` in each interval's month and at its time of day."""
        means = np.empty(len(intervals))
        for month, positions in intervals.groupby("month").indices.items():
            like = self._like[month]
            by_slot = values[like.index].groupby(like["slot"]).mean()
            means[positions] = by_slot.reindex(intervals["slot"].iloc[positions])
        return means

    def months_like(self, months: list[int]) -> pd.Index:
        """The past intervals that stand for these months."""
        return pd.concat([self._like[month] for month in months]).index.unique()

    def were_low(self, intervals: pd.DataFrame) -> pd.Series:
        """By day: were all prices of its sunniest hours below the month's usual quantile?"""
        by_sun = intervals.sort_values("power_mwh", ascending=False, kind="stable")
        sunniest = by_sun.groupby("day").head(round(SUNNIEST_HOURS / self._step_h)).groupby("day")
        quantile = self._section.low_price_quantile
        low = {month: like["price_da"].quantile(quantile) for month, like in self._like.items()}
        return sunniest["price_da"].max() < sunniest["month"].first().map(low)

    def expects_low(self, intervals: pd.DataFrame) -> pd.Series:
        """By day, from its forecasts and its date alone."""
        features = self._features(intervals)
        return pd.Series(self._tree.predict(features), features.index)

    def tree_text(self) -> str:
        names = ["low" if low else "usual" for low in self._tree.classes_]
        features = list(self._tree.feature_names_in_)
        return str(export_text(self._tree, feature_names=features, class_names=names, decimals=1))

    @cached_property
    def _tree(self) -> DecisionTreeClassifier:
        tree = DecisionTreeClassifier(
            max_depth=self._section.tree_depth, min_samples_leaf=_FEWEST_IN_LEAF, random_state=0
        )
        return tree.fit(self._features(self._whole), self.were_low(self._whole))

    def _features(self, intervals: pd.DataFrame) -> pd.DataFrame:
        """Each forecast's mean in the charging hours, the month, and the weekday (Monday is 0)."""
        in_window = intervals[self.forecasts].where(intervals["midday"], axis=0)
        means = in_window.groupby(intervals["day"]).mean()
        return means.assign(
            month=[day.month for day in means.index], weekday=list(map(date.weekday, means.index))
        )
