"""`estimate --by --pool`: each group's failure rate, shrunk toward the others'."""

from dataclasses import dataclass

import numpy as np

from shrinkcube.errors import UsageError
from shrinkcube.lifedata.fits.pooled_rates import GammaPoisson
from shrinkcube.lifedata.formatting import format_number, format_range, with_unit, wrapped
from shrinkcube.lifedata.intervals import Interval
from shrinkcube.lifedata.sample import Sample
from shrinkcube.text.terminal import columns, counted, quoted

FEWEST_GROUPS = 5


@dataclass(frozen=True)
class PooledGroup:
    failures: int
    total_time: float
    own_rate: float | None
    rate: float
    interval: Interval


@dataclass(frozen=True)
class EqualRates:
    """The test of whether the groups have one rate."""

    statistic: float
    p_value: float
    method: str
    differ: bool


@dataclass(frozen=True)
class Pooled:
    groups: dict[str, PooledGroup]
    overall_rate: float
    """All the failures ÷ all the time."""
    prior_shape: float
    prior_mean: float
    """The gamma law of the groups' rates. Its shape is infinite if they differ no more than chance."""
    test: EqualRates
    confidence: float
    unit: str

    def lines(self, labels: list[str]) -> list[str]:
        rows = [
            ["", "failures", "time", "own rate", "pooled rate", f"its {100 * self.confidence:g}% interval"]
        ]
        for label, group in zip(labels, self.groups.values(), strict=True):
            values = map(format_number, (group.total_time, group.own_rate, group.rate))
            interval = format_range((group.interval.low, group.interval.high), "rate", 3)
            rows.append([label, f"{group.failures:,}", *values, interval])
        spread = f"vary by about {self.prior_shape**-0.5:.0%} round {with_unit(self.prior_mean, 'rate', self.unit)}"
        same = f"vary no more than chance, so each gets the overall {with_unit(self.overall_rate, 'rate', self.unit)}"
        text = (
            f"The groups {'differ' if self.test.differ else 'are not shown to differ'} (Pearson's test, "
            f"{self.test.method} p = {format_number(self.test.p_value, 2)}). By the best fit their rates "
            f"{spread if np.isfinite(self.prior_shape) else same}. The less time a group has, the more it is pulled "
            "toward that. The intervals are approximate, and allow for the error of the fit."
        )
        return [*columns(rows).split("\n"), "", *wrapped(text)]


def pool(samples: dict[str, Sample], confidence: float, unit: str) -> tuple[Pooled, list[str]]:
    """The pooled rates, and any warnings."""
    if any(sample.after is not None for sample in samples.values()):
        raise UsageError(
            "--pool needs each group's time in service, which inspections do not give. Drop --pool."
        )
    failures, times = np.array([(sample.failures, sample.total_time) for sample in samples.values()], float).T
    if np.count_nonzero(times) < 2 or not failures.any():
        raise UsageError(
            "--pool needs two groups with time in service, and a failure. Drop --by and --pool for one answer."
        )
    fit, groups = GammaPoisson(failures, times), {}
    for (name, sample), rate, *limits in zip(
        samples.items(), fit.rates.tolist(), *fit.limits(confidence).tolist(), strict=True
    ):
        own = sample.failures / sample.total_time if sample.total_time else None
        interval = Interval(limits[0], limits[1], False, "hierarchical Bayes")
        groups[name] = PooledGroup(sample.failures, sample.total_time, own, rate, interval)
    statistic, p_value, method = fit.test_of_equal_rates(1 - confidence)
    test = EqualRates(statistic, p_value, method, p_value < 1 - confidence)
    warnings = [
        f"{quoted(list(samples)[index])} is far from the other groups. Pooling supposes that they are alike, so quote "
        "its own rate, and pool the rest without it."
        for index in (fit.outliers() if np.count_nonzero(times) > 2 else [])
    ]
    if len(samples) < FEWEST_GROUPS:
        warnings.append(
            f"{counted(len(samples), 'group')} are too few to show how much groups vary, so the pooled rates may be "
            f"pulled too far. Pool {FEWEST_GROUPS} or more, or rely on the intervals."
        )
    return Pooled(groups, fit.overall_rate, *fit.prior, test, confidence, unit), warnings
