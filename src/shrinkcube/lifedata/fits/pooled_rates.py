"""Failure rates of groups that borrow strength from each other (empirical Bayes).

Group i has d failures in a time T, and the groups' rates follow a gamma law of shape a and mean m. These two are
fitted by the marginal, negative binomial, likelihood. The group's rate is then (a + d) ÷ (a/m + T).
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.optimize.elementwise import find_root
from scipy.special import betainc, betaln, chdtrc, gammainc, softmax

from shrinkcube.lifedata.intervals import decreasing_root
from shrinkcube.lifedata.sample import Reals

# The chance of a false alarm that one group is far from the rest.
_OUTLIER_LEVEL = 0.01
# An end of an interval is sought this far from the estimate, on a logarithmic scale.
_REACH = 30.0


@dataclass(frozen=True)
class GammaPoisson:
    """The fit to groups of which at least one has a failure."""

    failures: Reals
    times: Reals

    @property
    def overall_rate(self) -> float:
        return float(self.failures.sum() / self.times.sum())

    def _given_shape(self, log_a: float) -> tuple[float, float, float]:
        """The best mean rate, the variance of its logarithm, and the log-likelihood there."""
        a, d, times = math.exp(log_a), self.failures, self.times

        def slope(log_m: float) -> float:
            return float(np.sum((d - math.exp(log_m) * times) / (a + math.exp(log_m) * times)))

        mean = math.exp(decreasing_root(slope, math.log(self.overall_rate), 0.5))
        ratios = mean * times / a
        terms = d * math.log(mean / a) - (a + d) * np.log1p(ratios) - betaln(a, d + 1) - np.log(a + d)
        return mean, 1 / float(np.sum(a * ratios / (1 + ratios))), float(terms.sum())

    @cached_property
    def _coarse(self) -> tuple[Reals, Reals]:
        """Log shapes, up to one at which the groups are as good as equal, and `_given_shape` at each."""
        grid = np.arange(-12, math.log(self.failures.max()) + 10, 0.5)
        return grid, np.array([self._given_shape(x) for x in grid]).T

    @cached_property
    def prior(self) -> tuple[float, float]:
        """The shape and mean of greatest likelihood. The shape is infinite if the groups differ no more than chance."""
        grid, (*_, heights) = self._coarse
        if heights.max() < heights[-1] + 1e-6:
            return math.inf, self.overall_rate
        bounds = grid[heights.argmax()] + np.array([-0.5, 0.5])
        log_a = minimize_scalar(lambda x: -self._given_shape(x)[2], bounds=bounds, options={"xatol": 1e-8}).x
        return math.exp(log_a), self._given_shape(log_a)[0]

    @property
    def rates(self) -> Reals:
        a, mean = self.prior
        return (1 + self.failures / a) / (1 / mean + self.times / a)

    @cached_property
    def _posterior(self) -> Reals:
        """Columns of shapes, their posterior weights, their best means and the variances of the means' logarithms.

        The prior is flat in log m, and in the share by which a typical group is shrunk (Christiansen and Morris).
        """
        typical = self.overall_rate * np.median(self.times[self.times > 0])

        def log_density(grid: Reals, fits: Reals) -> Reals:
            return fits[2] + np.log(fits[1]) / 2 + grid - 2 * np.log(np.exp(grid) + typical)

        rough = log_density(*self._coarse)
        likely = self._coarse[0][rough > rough.max() - 10]
        grid = np.linspace(likely[0] - 0.5, likely[-1] + 0.5, 61)
        fits = np.array([self._given_shape(x) for x in grid]).T
        weights = softmax(log_density(grid, fits))
        kept = weights > 1e-6
        return np.array([np.exp(grid), weights / weights[kept].sum(), *fits[:2]])[:, kept, None]

    def limits(self, confidence: float) -> Reals:
        """Each rate's interval, from its posterior: a gamma law for each shape a, widened by the error in m."""
        a, weights, mean, spread = self._posterior

        def excess(log_rate: Reals, failures: Reals, times: Reals, share: Reals) -> Reals:
            time = a / mean + times.ravel()
            shape = 1 / (1 / (a + failures.ravel()) + spread * (a / mean / time) ** 2)
            below = gammainc(shape, shape * np.exp(log_rate.ravel()) * time / (a + failures.ravel()))
            return np.sum(weights * below, axis=0).reshape(log_rate.shape) - share

        shares, start = (1 + confidence * np.array([[-1], [1]])) / 2, np.log(self.rates)
        bracket = start - _REACH, start + _REACH
        found = find_root(
            excess, bracket, args=(self.failures, self.times, shares), tolerances={"xatol": 1e-6}
        )
        low, high = np.where(found.success, np.exp(found.x), np.array([[0.0], [np.inf]]))
        return np.array([np.minimum(low, self.rates), np.maximum(high, self.rates)])

    def _surprise(self, failures: Reals, times: Reals) -> Reals:
        """For further groups: the chances of so few failures, and of so many."""
        a, weights, mean, spread = self._posterior
        shape = 1 / (1 / a + spread * (1 + 1 / a))
        share = mean * times / (shape + mean * times)
        fewer = 1 - betainc(failures + 1, shape, share)
        more = np.where(failures > 0, betainc(np.maximum(failures, 1), shape, share), 1)
        return np.sum(weights * np.array([fewer, more]), axis=1)

    def outliers(self) -> list[int]:
        """The groups, of the lowest and the highest, that a fit to the rest would not predict."""
        found, count = [], len(self.times)
        for index in dict.fromkeys(self._surprise(self.failures, self.times).argmin(axis=1).tolist()):
            own = np.arange(count) == index
            # If the rest had no failure, half of one stands in for their unknown rate.
            rest = GammaPoisson(
                self.failures[~own] + 0.5 / (count - 1) * (not self.failures[~own].any()), self.times[~own]
            )
            if 2 * count * rest._surprise(self.failures[own], self.times[own]).min() < _OUTLIER_LEVEL:
                found.append(index)
        return found

    def test_of_equal_rates(self, level: float) -> tuple[float, float, str]:
        """Pearson's statistic, its p-value, and the method. With small expected counts the p-value is simulated,
        from enough draws that it can fall below `level`.
        """
        seen, shares = self.failures[self.times > 0], self.times[self.times > 0] / self.times.sum()
        expected = seen.sum() * shares
        statistic = float(np.sum((seen - expected) ** 2 / expected))
        if expected.min() >= 5:
            return statistic, float(chdtrc(len(seen) - 1, statistic)), "chi-square"
        size = int(np.clip(4e6 / len(seen), 199, 9999))
        # The counts are the seed, so the same data always get the same p-value.
        rng, rounds, as_large = np.random.default_rng(seen.astype(int)), math.ceil(4 / level / size), 0
        for _ in range(rounds):
            drawn = rng.multinomial(int(seen.sum()), shares, size)
            as_large += int(
                (np.sum((drawn - expected) ** 2 / expected, axis=1) >= statistic * (1 - 1e-9)).sum()
            )
        return statistic, (as_large + 1) / (rounds * size + 1), "simulated"
