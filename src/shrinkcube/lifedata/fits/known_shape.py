"""The Weibull law of known shape B. Lives raised to the power B are exponential, with mean scale^B."""

import math
from dataclasses import replace

from shrinkcube.errors import UsageError
from shrinkcube.lifedata.fits.classical import FEWEST_FAILURES_TO_CHECK, weibull_fit
from shrinkcube.lifedata.fits.exponential import mean_life
from shrinkcube.lifedata.fits.interval_censored import survival
from shrinkcube.lifedata.fits.weibull import why_no_fit
from shrinkcube.lifedata.formatting import format_range
from shrinkcube.lifedata.intervals import GIVEN, Interval
from shrinkcube.lifedata.result import Fit
from shrinkcube.lifedata.sample import Sample

LEAST_SHAPE, GREATEST_SHAPE = 0.1, 50.0


def powered(sample: Sample, shape: float) -> tuple[Sample, float]:
    """The sample raised to the power `shape`, and its unit: the last time, so that no power overflows."""
    last = float(sample.times[-1]) or 1.0
    times = (sample.times / last) ** shape
    after = None if sample.after is None else (sample.after / last) ** shape
    if after is not None and (times[sample.failed] == 0).any():
        raise UsageError(
            f"with shape {shape:g}, the inspections span too wide a range of times. Check --shape."
        )
    return replace(sample, times=times, after=after), last


def fit(sample: Sample, shape: float, at: float | None, confidence: float) -> Fit:
    exponential, last = powered(sample, shape)
    mean, interval = mean_life(exponential, confidence)
    scale = None if mean is None else last * mean ** (1 / shape)
    per_scale = math.gamma(1 + 1 / shape)
    scales = interval.mapped(lambda limit: last * limit ** (1 / shape))
    intervals = {
        "shape": Interval(shape, shape, True, GIVEN),
        "scale": scales,
        "mean": scales.mapped(lambda limit: limit * per_scale),
    }
    found = Fit(confidence, intervals, shape=shape, scale=scale, mean=scale and scale * per_scale)
    if at is None:
        return found
    intervals["reliability"] = scales.mapped(lambda limit: reliability(at, shape, limit))
    return replace(found, reliability=scale and reliability(at, shape, scale))


def reliability(time: float, shape: float, scale: float) -> float:
    return survival(shape * (math.log(time) - math.log(scale)))


def check(sample: Sample, shape: float, confidence: float) -> list[str]:
    """A warning if the data contradict the shape."""
    if sample.failures < FEWEST_FAILURES_TO_CHECK or why_no_fit(sample):
        return []
    shapes = weibull_fit(sample, None, confidence).intervals["shape"]
    if not shapes.excludes(shape, shape):
        return []
    found = format_range((shapes.low, shapes.high), "shape", 3)
    return [f"The data contradict --shape {shape:g}: they put the shape at {found}. Use --model weibull."]
