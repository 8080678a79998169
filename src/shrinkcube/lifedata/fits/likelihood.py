"""The Weibull log-likelihood of exact, right-, left- and interval-censored rows, with or without late entry.

A distribution is written by its shape b and by h, the logarithm of its cumulative hazard at a chosen time. Times
are written y = log(time ÷ `unit`), so that the unit of time drops out and nothing overflows. Each row has survived
from its entry to some age. It has then left, failed at that age, or failed by a later one.
"""

import math

import numpy as np
from scipy.special import exprel

from shrinkcube.lifedata.fits.model import NoEstimate
from shrinkcube.lifedata.intervals import decreasing_root
from shrinkcube.lifedata.sample import Reals, Sample

_LARGEST_LOG = 300.0
_BIN = 0.01


class Likelihood:
    @np.errstate(divide="ignore")
    def __init__(self, sample: Sample) -> None:
        times, counts = sample.times, sample.counts
        after = times if sample.after is None else sample.after
        entered = np.zeros(len(times)) if sample.entered is None else sample.entered
        if not (after > entered).any():
            raise NoEstimate(
                "no estimate exists: every unit had failed by its first inspection, so none is known to have "
                "lived at all."
            )
        self.unit = float(after[after > entered].max())
        """The greatest age that a unit was seen to reach."""

        def spans(low: Reals, high: Reals, rows: np.ndarray) -> tuple[Reals, Reals, Reals]:
            return np.log(high[rows] / self.unit), np.log(high[rows] / low[rows]), counts[rows]

        new, exact = (after > 0) & (entered == 0), sample.failed & (after == times)
        self._from_new = np.log(after[new] / self.unit), counts[new]
        self._from_entry = spans(entered, after, (after > entered) & ~new)
        self._between = spans(after, times, sample.failed & ~exact)
        self._exact = float(counts[exact].sum())
        self._exact_logs = float(counts[exact & (times > 0)] @ np.log(times[exact & (times > 0)] / self.unit))
        self._last_exposure = math.nan, 0.0, 0.0

    def exposure(self, b: float) -> tuple[float, float]:
        """The logarithm of the total time on test when ages are raised to the power b, and its slope in b."""
        if self._last_exposure[0] != b:
            y, counts = self._from_new
            weights = counts * np.exp(b * y)
            total, slope = weights.sum(), weights @ y
            if len(self._from_entry[0]):
                logs, slopes = _log_added(b, *self._from_entry[:2])
                weights = self._from_entry[2] * np.exp(logs)
                total, slope = total + weights.sum(), slope + weights @ slopes
            self._last_exposure = b, math.log(total), float(slope / total)
        return self._last_exposure[1:]

    def __call__(self, b: float, h: float, y: float = 0.0) -> tuple[float, float, float]:
        """The log-likelihood when the log cumulative hazard at y is h, and its slopes in h and in b."""
        log_exposure, exposure_slope = self.exposure(b)
        expected = math.exp(min(h - b * y + log_exposure, _LARGEST_LOG))
        spread = self._exact_logs - self._exact * y
        value = self._exact * (math.log(b) + h) + b * spread - expected
        in_h, in_b = self._exact - expected, self._exact / b + spread - expected * (exposure_slope - y)
        upper, width, counts = self._between
        if len(counts):
            # A failure in an interval has the chance 1 - exp(-added), given that the unit entered it.
            logs, slopes = _log_added(b, upper - y, width)
            logs = np.minimum(h + logs, _LARGEST_LOG)
            weights = counts / exprel(np.minimum(np.exp(logs), 700))
            value += counts @ (logs + np.log(exprel(-np.exp(logs))))
            in_h, in_b = in_h + weights.sum(), in_b + weights @ slopes
        return float(value), float(in_h), float(in_b)

    def best_hazard(self, b: float) -> float:
        """The h of greatest likelihood for shape b, at the time `unit`."""
        found = self._between[2].sum()
        h = math.log(self._exact + found) - self.exposure(b)[0]
        return decreasing_root(lambda h: self(b, h)[1], h, 1) if found else h

    def given_shape(self, b: float) -> tuple[float, float, float]:
        return self(b, self.best_hazard(b))

    def thin(self, b: float) -> None:
        """Speed up a huge sample for shapes near b: keep two ages in each narrow bin, with its mean and variance."""
        y, counts = self._from_new
        bins = np.unique(np.floor(b * y / _BIN), return_inverse=True)[1] if len(y) >= 5000 else None
        if bins is not None and 4 * bins.max() < len(y):
            total = np.bincount(bins, counts)
            mean = np.bincount(bins, counts * y) / total
            spread = np.sqrt(np.bincount(bins, counts * (y - mean[bins]) ** 2) / total)
            self._from_new = np.r_[mean - spread, mean + spread], np.r_[total, total] / 2


def _log_added(b: float, upper: Reals, width: Reals) -> tuple[Reals, Reals]:
    """The logarithm of exp(b y) at the upper end of a span less that at its lower end, and its slope in b."""
    return b * upper + np.log(-np.expm1(-b * width)), upper + 1 / (b * exprel(np.minimum(b * width, 700)))
