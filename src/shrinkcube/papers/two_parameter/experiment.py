"""The author's experiment: samples of 30 with location 80 and scale 7, and reliability at time 85.

The estimators are the study's own. A `QabahaVariant` is one way in which the author might have run it.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from shrinkcube.audit.printed import Printed
from shrinkcube.audit.spread import REPEATS, SEED
from shrinkcube.catalog import builtin

STUDY = "two_parameter"
UNITS, TAU = 30, (85 - 80) / 7
RELIABILITY = float(np.exp(-TAU))

# The text says that 5,000 samples were drawn and that 500 were averaged. The rerun takes the first number.
# Verdicts take the second, whose wider spread favours the print.
RERUN_SAMPLES, SAMPLES = 5000, 500


@dataclass(frozen=True)
class QabahaVariant:
    words: str
    samples: int = SAMPLES
    guess: float = RELIABILITY
    inverted: bool = False
    unsquared: bool = False
    true_variance: bool = False


STATED = QabahaVariant("As stated")
READINGS = [
    STATED,
    QabahaVariant("The guess is rounded to 0.49", guess=0.49),
    QabahaVariant("The ratios are efficiencies, the other way up", inverted=True),
    QabahaVariant("Mehta and Srinivasan's exponent lacks its square, as printed", unsquared=True),
    QabahaVariant("The true variance of the MVUE is used", true_variance=True),
    QabahaVariant("Only 10 samples", samples=10),
    QabahaVariant("Only one sample", samples=1),
]


@lru_cache(maxsize=3)
def _samples(r: int) -> dict[str, np.ndarray]:
    """The MVUE and its estimated variance, in REPEATS × SAMPLES samples."""
    study, random = builtin().study(STUDY), np.random.default_rng([SEED, r])
    size = REPEATS * SAMPLES
    statistic = {"x1": random.standard_exponential(size) / UNITS, "s": random.standard_gamma(r - 1, size)}
    return {name: study.evaluate(name, n=UNITS, r=r, tau=TAU, **statistic) for name in ("mvue", "variance")}


def repeated(reading: QabahaVariant, number: Printed, repeats: int = REPEATS) -> np.ndarray:
    """The number in each repeat: the MVUE's mean, or an estimator's MSE over the MVUE's."""
    everything = _samples(int(number.at["r"]))
    drawn = {
        name: values[: repeats * reading.samples].reshape(repeats, -1) for name, values in everything.items()
    }
    mvue = drawn["mvue"]
    if number.quantity == "mvue":
        return mvue.mean(axis=1)
    if reading.true_variance:
        drawn["variance"] = np.asarray(everything["mvue"].var())
    with np.errstate(all="ignore"):  # the unsquared exponent overflows
        if reading.unsquared and "b" in number.at:
            distance = mvue - reading.guess
            estimate = mvue - number.at["k"] * distance * np.exp(
                -number.at["b"] * distance / drawn["variance"]
            )
        else:
            estimate = (
                builtin().study(STUDY).evaluate(number.quantity, guess=reading.guess, **drawn, **number.at)
            )
        ratio = ((estimate - RELIABILITY) ** 2).sum(axis=1) / ((mvue - RELIABILITY) ** 2).sum(axis=1)
        return 1 / ratio if reading.inverted else ratio


def rerun(number: Printed) -> float:
    return float(repeated(QabahaVariant("", samples=RERUN_SAMPLES), number, repeats=1)[0])
