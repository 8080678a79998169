"""The Weibull shape study on real order statistics: it shows what the chi-square approximation costs."""

import numpy as np

from shrinkcube.models.laws import Array, Gamma, Sampled
from shrinkcube.models.lifetimes import Lifetimes
from shrinkcube.models.spec import Study
from shrinkcube.models.weibull_constants import shape_statistic
from shrinkcube.models.weibull_shape import STUDY as WEIBULL_SHAPE


def _statistic_of_samples(n: float, m: float) -> Sampled:
    def sampler(rng: np.random.Generator, size: int) -> Array:
        return shape_statistic(np.log(Lifetimes(Gamma(1), n, r=m).draw(rng, size)), int(n))

    # t is small only when all m - 1 gaps after the first failure are.
    return Sampled(sampler, tails_like=Gamma(m - 1))


STUDY = Study(
    "weibull_sampled",
    like=WEIBULL_SHAPE,
    title="Weibull shape with a guessed interval, from real Weibull samples",
    paper=WEIBULL_SHAPE.paper,
    citation=WEIBULL_SHAPE.citation,
    law={"t": _statistic_of_samples},
    methods=["simulated"],
)
