"""The Weibull law of known shape B. Lives raised to the power B are exponential, with mean scale^B."""

import math
from dataclasses import replace

from shrinkcube.errors import UsageError
from shrinkcube.lifedata import fits
from shrinkcube.lifedata.exponential import mean_life
from shrinkcube.lifedata.intervals import Interval
from shrinkcube.lifedata.result import Fit
from shrinkcube.lifedata.sample import Sample
from shrinkcube.lifedata.wording import figure

LEAST_SHAPE, GREATEST_SHAPE = 0.1, 50.0
GIVEN = "given"


def powered(sample: Sample, shape: float) -> tuple[Sample, float]:
    """The exponential sample, and its unit: the last time, so that no power overflows."""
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
    scales = interval.mapped(lambda each: last * each ** (1 / shape))
    intervals = {
        "shape": Interval(shape, shape, True, GIVEN),
        "scale": scales,
        "mean": scales.mapped(lambda each: each * per_scale),
    }
    found = Fit(confidence, intervals, shape=shape, scale=scale, mean=scale and scale * per_scale)
    if at is None:
        return found
    intervals["reliability"] = scales.mapped(lambda each: reliability(at, shape, each))
    return replace(found, reliability=scale and reliability(at, shape, scale))


def reliability(time: float, shape: float, scale: float) -> float:
    return math.exp(-math.exp(min(shape * (math.log(time) - math.log(scale)), 700)))


def check(sample: Sample, shape: float, confidence: float) -> list[str]:
    """A warning if the data contradict the shape."""
    if sample.failures < fits.FEWEST_FAILURES_TO_CHECK or fits.why_no_fit(sample):
        return []
    shapes = fits.weibull_fit(sample, None, confidence).intervals["shape"]
    if not shapes.misses(shape, shape):
        return []
    found = f"{figure(shapes.low, 3)} to {figure(shapes.high, 3)}"
    return [f"The data contradict --shape {shape:g}: they put the shape at {found}. Use --model weibull."]
