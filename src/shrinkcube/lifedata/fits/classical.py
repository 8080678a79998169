"""The maximum likelihood fit of each model, and the tests of a constant failure rate."""

import math
from dataclasses import replace

from shrinkcube.errors import UsageError
from shrinkcube.lifedata.fits.exponential import GuaranteeFit, mean_life
from shrinkcube.lifedata.fits.interval_censored import InspectedWeibullFit
from shrinkcube.lifedata.fits.weibull import WeibullFit, why_no_fit
from shrinkcube.lifedata.formatting import format_number, format_range
from shrinkcube.lifedata.intervals import Interval, reciprocal
from shrinkcube.lifedata.result import Fit
from shrinkcube.lifedata.sample import Sample

FEWEST_FAILURES_TO_CHECK = 3
# Stricter than the shape's test, so that the two together seldom raise a false alarm.
_GUARANTEE_TEST_LEVEL = 0.01


def exponential_fit(mean: float | None, interval: Interval, at: float | None, confidence: float) -> Fit:
    rate = None if mean is None else 1 / mean
    intervals = {"mean": interval, "rate": interval.mapped(reciprocal)}
    reliability = None
    if at is not None:
        intervals["reliability"] = intervals["rate"].mapped(lambda limit: math.exp(-at * limit))
        reliability = None if rate is None else math.exp(-at * rate)
    return Fit(confidence, intervals, mean=mean, rate=rate, reliability=reliability)


def guarantee_fit(sample: Sample, at: float | None, confidence: float) -> Fit:
    _require_a_failure(sample, "two-parameter", confidence)
    if sample.after is not None:
        raise UsageError(
            "the two-parameter model needs the exact time of every failure. Use another --model."
        )
    fit = GuaranteeFit(sample, confidence)
    intervals = {
        "mean": fit.mean_interval(),
        "location": fit.location_interval(),
        "scale": fit.scale_interval(),
    }
    estimates = {"mean": fit.location + fit.scale, "location": fit.location, "scale": fit.scale}
    if at is not None:
        intervals["reliability"], estimates["reliability"] = fit.reliability_interval(at), fit.reliability(at)
    return Fit(confidence, intervals, **estimates)


def weibull_model(sample: Sample, confidence: float) -> WeibullFit | InspectedWeibullFit:
    return (WeibullFit if sample.after is None else InspectedWeibullFit)(sample, confidence)


def weibull_fit(sample: Sample, at: float | None, confidence: float) -> Fit:
    _require_a_failure(sample, "Weibull", confidence)
    if reason := why_no_fit(sample):
        raise UsageError(f"no Weibull estimate exists: {reason}. The exponential model still gives one.")
    fit = weibull_model(sample, confidence)
    intervals = {"shape": fit.shape_interval(), "scale": fit.scale_interval()}
    if at is not None:
        intervals["reliability"] = fit.reliability_interval(at)
    reliability = None if at is None else fit.reliability(at)
    return Fit(confidence, intervals, shape=fit.shape, scale=fit.scale, reliability=reliability)


def _require_a_failure(sample: Sample, model: str, confidence: float) -> None:
    if sample.failures == 0:
        raise UsageError(
            f"no {model} estimate exists: no unit failed. With --model exponential, the mean life is "
            f"at least {format_number(mean_life(sample, confidence)[1].low)} at {100 * confidence:g}% confidence. "
            "If the Weibull shape is known, --shape B gives a bound for the scale."
        )


def check_constant_rate(sample: Sample, confidence: float, guarantee: bool) -> tuple[Fit | None, list[str]]:
    """A Weibull fit to the same data (or to the times past the first failure), and what it warns of."""
    if sample.failures < FEWEST_FAILURES_TO_CHECK or sample.systems:
        return None, []
    warning = "The data contradict the exponential model: "
    if why_no_fit(sample) and sample.first_failure > 0 and sample.after is None:
        return None, [warning + "all failures came at the same time. Do not rely on it."]

    origin = sample.first_failure if guarantee else 0
    later = sample.times > origin
    rest = replace(
        sample,
        times=sample.times[later] - origin,
        failed=sample.failed[later],
        counts=sample.counts[later],
        zero_at=None,
        after=None if sample.after is None else sample.after[later],
    )
    if rest.failures < 2 or why_no_fit(rest):
        return None, []
    fit = weibull_fit(rest, None, confidence)
    shown = None if guarantee or sample.zero_at else fit
    shapes = fit.intervals["shape"]
    if shapes.excludes(1, 1):
        trend = "rises" if shapes.low > 1 else "falls"
        found = format_range((shapes.low, shapes.high), "shape", 3)
        return shown, [
            f"{warning}the failure rate {trend} with age (Weibull shape {found}). Use --model weibull."
        ]
    if not guarantee and sample.after is None:
        # The preliminary F test: the chance that the first failure comes so late at a constant rate.
        p_value = (sample.time_after_first_failure / sample.total_time) ** (sample.failures - 1)
        if p_value < _GUARANTEE_TEST_LEVEL:
            return shown, [f"{warning}the first failure came too late for it. Use --model two-parameter."]
    return shown, []
