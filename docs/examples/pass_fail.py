"""A whole new study: reliability from a pass/fail demonstration test."""

import numpy as np

from shrinkcube import Binomial, Factor, Study, estimator

pass_fail = Study(
    "pass_fail",
    title="Reliability from a pass/fail demonstration test",
    factors=[
        Factor("n", [10, 22, 59], "[1, 100000]", "units tested", integer=True),
        Factor("reliability", [0.8, 0.9], "(0, 1)", "true chance of passing"),
        Factor("guess_ratio", "0.7(0.01)1.1", "(0, inf)", "guessed ÷ true reliability"),
    ],
    law={"passes": lambda n, reliability: Binomial(n, reliability)},
    truth=lambda reliability: reliability,
    baseline="proportion",
    guess_axis="guess_ratio",
    undefined={"the guessed reliability is above 1": lambda guess: guess > 1},
)


@pass_fail.derived
def guess(guess_ratio, reliability):
    """The guessed reliability."""
    return guess_ratio * reliability


@estimator(pass_fail)
def proportion(passes, n):
    """The share of units that pass."""
    return passes / n


@estimator(pass_fail, factors=[Factor("worth", [5, 20], "[0, inf)", "units that the guess is worth")])
def beta_prior(passes, n, guess, worth):
    """The posterior mean under a beta prior centred on the guess."""
    return (passes + worth * guess) / (n + worth)


@estimator(pass_fail)
def within_one_error(proportion, n, guess):
    """The guess if the data are within one standard error of it, else the proportion."""
    return np.where((proportion - guess) ** 2 <= guess * (1 - guess) / n, guess, proportion)
