"""A plug-in with fits, which a test can count, stall or change.

Each call adds a line to the file $CALLS. A call stalls once more have begun than $GATE/calls has bytes.
"""

import os
import time
import warnings
from pathlib import Path

import numpy as np

from shrinkcube import Factor, Gamma, Lifetimes, Study, estimator

life = Study(
    "life",
    factors=[
        Factor("n", [4, 6], integer=True),
        Factor("guess", [0.5, 1]),
        Factor("prior", "flat", ["flat", "tight"]),
    ],
    law={"x": lambda n: Lifetimes(Gamma(1), n)},
    truth=lambda: 1.0,
    baseline="mle",
    guess_axis="guess",
)


def note(name):
    if "CALLS" in os.environ:
        with open(os.environ["CALLS"], "a") as calls:
            calls.write(f"{name} {os.getppid()}\n")
    if "GATE" in os.environ:
        gate, number = Path(os.environ["GATE"]), len(Path(os.environ["CALLS"]).read_text().splitlines())
        while number > os.path.getsize(gate / "calls"):
            (gate / "stalled" / str(os.getpid())).touch()
            time.sleep(0.05)


@life.fit(returns=["mean", "ends"])
def describe(x):
    note("describe")
    if x[0] < 0.01:
        raise ValueError(f"a life of {x[0]:.5f} is too short")
    if x[-1] > 5:
        warnings.warn("a long life", stacklevel=1)
    return x.mean() * float(os.environ.get("WEIGHT", 1)), (x[0], x[-1])


@life.fit
def resampled(x, mean, prior, rng):
    note("resampled")
    return mean if prior == "tight" else np.median(rng.choice(x, len(x)))


@estimator(life)
def mle(mean):
    return mean


@estimator(life)
def pulled(resampled, guess):
    return (resampled + guess) / 2
