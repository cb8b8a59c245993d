"""How sure a mean is: over the days of one period, and over a few years."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from market.arrays import Floats

CONFIDENCE = 0.9


class Estimate(NamedTuple):
    """A figure whose error follows Student's t. With nothing to judge by, `error` is NaN."""

    value: float
    error: float = math.nan
    degrees_of_freedom: float = 1.0
    least: float = -math.inf

    def quantile(self, level: float) -> float:
        errors = float(special.stdtrit(self.degrees_of_freedom, level))
        return max(self.value + self.error * errors, self.least)

    @property
    def low(self) -> float:
        return self.quantile((1 - CONFIDENCE) / 2)

    @property
    def high(self) -> float:
        return self.quantile((1 + CONFIDENCE) / 2)

    @property
    def p90(self) -> float:
        """What is exceeded nine times in ten."""
        return self.quantile(0.1)

    def chance_above(self, level: float) -> float:
        if self.error == 0:
            return float(self.value > level)
        return float(special.stdtr(self.degrees_of_freedom, (self.value - level) / self.error))

    def widened(self, known_error: float) -> "Estimate":
        """With a further, independent error of known size (Welch and Satterthwaite)."""
        if not known_error:
            return self
        error = math.hypot(self.error, known_error)
        more = (error / max(self.error, 1e-3 * known_error)) ** 4
        return self._replace(error=error, degrees_of_freedom=self.degrees_of_freedom * more)

    def plus(self, amount: float) -> "Estimate":
        return self._replace(value=self.value + amount, least=self.least + amount)


def mean_of_days(daily: Floats) -> Estimate:
    """Weather and prices persist, so the error is read from the series' slowest cosines.

    This is the equal-weighted cosine estimator of Lazarus, Lewis, Stock and Watson (2018).
    """
    if (days := len(daily)) < 2:
        return Estimate(float(daily.mean()))
    count = max(int(0.4 * days ** (2 / 3)), 1)
    slowest = fft.dct(daily - daily.mean(), norm="ortho")[1 : count + 1]
    return Estimate(float(daily.mean()), math.sqrt(np.mean(slowest**2) / days), count)


def mean_of_years(years: list[Estimate], weights: Floats, ahead: int) -> Estimate:
    """The mean of so many years to come, if they and these `years` are independent normal draws.

    Years that happen to agree are still taken to differ by the luck within them. The `weights` add
    up to 1. A single year has only that luck to go by.
    """
    if len(years) == 1:
        return years[0]
    values, errors, *_ = np.array(years).T
    mean, count = float(weights @ values), 1 / float(weights @ weights)
    between = weights @ (values - mean) ** 2 / max(1 - 1 / count, 1e-12)
    variance = max(between, weights @ errors**2) * (1 / count + 1 / ahead)
    least = 0.0 if values.min() > 0 else -math.inf
    return Estimate(mean, math.sqrt(variance), max(count - 1, 1), least)


def p90_of_one_year(years: list[Estimate], weights: Floats, known_error: float = 0.0) -> float:
    """Income that has always been positive is taken as lognormal.

    A normal law would answer one very good year with a chance of negative income.
    """
    mean = mean_of_years(years, weights, 1)
    if mean.least < 0:
        return mean.widened(known_error).p90
    logs = [Estimate(math.log(year.value), year.error / year.value) for year in years]
    in_logs = mean_of_years(logs, weights, 1)._replace(least=-math.inf)
    return math.exp(in_logs.widened(known_error / mean.value).p90)
