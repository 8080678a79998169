"""The Weibull shape study on real order statistics: it shows what the chi-square approximation costs."""

import copy

import numpy as np

from shrinkcube.models import weibull_shape
from shrinkcube.models.laws import Array, Gamma, Sampled
from shrinkcube.models.weibull_constants import shape_statistic


def _statistic_of_samples(n: float, m: float) -> Sampled:
    def sampler(rng: np.random.Generator, size: int) -> Array:
        # The gaps between ordered unit exponentials are exponential, with the number at risk as their rate.
        gaps = rng.standard_exponential((size, int(m))) / (n - np.arange(m))
        return shape_statistic(np.log(np.cumsum(gaps, axis=1)), int(n))

    # t is small only when all m - 1 gaps after the first failure are.
    return Sampled(sampler, tails_like=Gamma(m - 1))


STUDY = copy.copy(weibull_shape.STUDY)
STUDY.name = "weibull_sampled"
STUDY.title = "Weibull shape with a guessed interval, from real Weibull samples"
STUDY.law = {"t": _statistic_of_samples}
STUDY.methods = ("simulated",)

unbiased = weibull_shape.unbiased.moved_to(STUDY)
mmse = weibull_shape.mmse.moved_to(STUDY)
shrunken = weibull_shape.shrunken.moved_to(STUDY)
clipped = weibull_shape.clipped.moved_to(STUDY)
