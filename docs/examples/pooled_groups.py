"""What `shrinkcube estimate --by COLUMN --pool` gains, and how often its intervals hold the groups' true rates."""

import numpy as np
import pandas as pd

from shrinkcube import Factor, Sampled, Study, estimate, estimator


def true_rates(groups, spread, law):
    """Rates of mean 1, whose standard deviation is `spread`. Pooling supposes that they follow a gamma law."""

    def sampler(rng, size):
        if law == "gamma":
            return rng.gamma(spread**-2, spread**2, (size, int(groups)))
        variance = np.log1p(spread**2)
        return rng.lognormal(-variance / 2, np.sqrt(variance), (size, int(groups)))

    return Sampled(sampler, length=int(groups))


pooling = Study(
    "pooling",
    factors=[
        Factor("groups", [5, 10, 50], "[2, 20000]", "number of groups", integer=True),
        Factor("spread", [0.3, 1], "(0, 10]", "standard deviation of the true rates ÷ their mean"),
        Factor("failures", 2, "(0, 1e6]", "failures expected in an average group"),
        Factor("law", "gamma", ["gamma", "lognormal"], "law of the true rates"),
    ],
    law={"rates": true_rates},
    truth=lambda: 0.0,
    loss=lambda estimate: estimate**2,
    baseline="own",
)


@pooling.fit(returns=["own_error", "pooled_error", "covered"])
def fleet(rates, failures, rng):
    """Pool one fleet, whose groups' times in service span a factor of 7."""
    times = failures * np.linspace(0.25, 1.75, len(rates))
    table = pd.DataFrame({"Group": range(len(rates)), "Hours": times, "Failures": rng.poisson(rates * times)})
    groups = estimate(table, layout="exposures", by="Group", pool=True).pooled.groups.values()
    own, shrunken, low, high = np.array(
        [(g.own_rate, g.rate, g.interval.low, g.interval.high) for g in groups]
    ).T
    errors = [np.sqrt(np.mean((found - rates) ** 2)) for found in (own, shrunken)]
    return *errors, np.mean((low <= rates) & (rates <= high))


@estimator(pooling)
def own(own_error):
    """The root mean squared error of the groups' own rates."""
    return own_error


@estimator(pooling)
def pooled(pooled_error):
    """The root mean squared error of their pooled rates."""
    return pooled_error


@pooled.measure
def coverage(covered):
    """The share of the 95 % intervals that hold the true rate."""
    return covered
