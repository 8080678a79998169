"""The Weibull shape study on real order statistics: it shows what the chi-square approximation costs."""

from dataclasses import replace

import numpy as np

from shrinkcube.laws.base import Array
from shrinkcube.laws.lifetimes import Lifetimes
from shrinkcube.laws.sampled import Sampled
from shrinkcube.laws.standard import Gamma
from shrinkcube.laws.weibull_constants import shape_statistic
from shrinkcube.modelling.study import Study
from shrinkcube.studies import weibull_shape


def _statistic_of_samples(n: float, m: float) -> Sampled:
    def sampler(rng: np.random.Generator, size: int) -> Array:
        return shape_statistic(np.log(Lifetimes(Gamma(1), n, r=m).draw(rng, size)), int(n))

    # t is small only when all m - 1 gaps after the first failure are.
    return Sampled(sampler, tails_like=Gamma(m - 1))


STUDY = Study(
    "weibull_sampled",
    like=weibull_shape.STUDY,
    title="Weibull shape with a guessed interval, from real Weibull samples",
    citation=weibull_shape.STUDY.citation,
    law={"t": _statistic_of_samples},
    methods=["simulated"],
)


VIEW = replace(
    weibull_shape.VIEW, points=31, approximation=("weibull_shape", "chi-square approximation"), proposed=()
)
