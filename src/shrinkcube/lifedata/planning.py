"""`plan`: how many failures a test needs for a wanted worst error, with a guess and without."""

import math
import os
from bisect import bisect_left
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from shrinkcube.errors import UsageError, unknown_name
from shrinkcube.laws.weibull_constants import constants
from shrinkcube.lifedata.advice.best_possible import minimax_within
from shrinkcube.lifedata.advice.problems import shape_target, study_named
from shrinkcube.lifedata.arguments import checked_image, number, positive, whole
from shrinkcube.lifedata.guess import Guess, checked_guess
from shrinkcube.lifedata.output.plan_result import Option, Plan
from shrinkcube.lifedata.sample import MAX_UNITS
from shrinkcube.optimal.family import Unsolved
from shrinkcube.optimal.life_tests import Power, Target, target_of
from shrinkcube.optimal.positions import evaluate_near_peaks
from shrinkcube.risk.certificate import baseline_risks, certify

QUANTITIES = ("mean", "rate", "reliability", "shape")
# A risk that equals the wanted one must pass, whatever its last bits.
_ROUNDING_ALLOWANCE = 1 + 1e-9

WorstRisk = Callable[[int], float]


def plan(
    quantity: str | None = None,
    *,
    within: float | None = None,
    error: float | str | None = None,
    units: int | None = None,
    guess_mean: float | None = None,
    guess_rate: float | None = None,
    guess_reliability: float | None = None,
    guess_shape: Sequence[float] | None = None,
    at: float | None = None,
    plot: str | os.PathLike[str] | None = None,
) -> Plan:
    r"""Find how many failures a life test needs to reach a wanted accuracy, with a guess and without.

    This is the command ``shrinkcube plan``. The test is type-II censored: it stops at the :math:`r`-th failure.
    For each estimator :math:`T_r`, the answer is the least :math:`r` for which

    .. math::

        \max_\tau \sqrt{E\left[\left(\frac{T_r}{\tau} - 1\right)^2\right]} \le \text{error},

    where the true value :math:`\tau` runs over the range that the guess and ``within`` allow. Lives are
    exponential, or Weibull in a plan for the shape. Give at most one ``guess_...`` argument.

    Parameters
    ----------
    quantity : {"mean", "rate", "reliability", "shape"}, optional
        What is to be estimated. By default, the quantity that is guessed.
    within : float
        A factor from 1 to 1e6: the truth is from ``guess / within`` to ``guess * within``. It is needed unless
        ``guess_shape`` is an interval, for which the default is 1.
    error : float or str
        The greatest root mean squared error to accept, as a share of the truth: 0.25 or ``"25%"``. It is needed.
    units : int, optional
        How many units are on test. With a guessed value, this gives the test's expected length. A plan for the
        shape needs it, takes up to 1,000, and has no length.
    guess_mean : float, optional
        The guessed mean life. It affects the length of the test, but not the number of failures.
    guess_rate : float, optional
        The guessed failure rate, which likewise affects only the length.
    guess_reliability : float, optional
        The guessed chance of surviving the mission. A plan for the reliability needs it.
    guess_shape : pair of float, optional
        A guessed interval ``(low, high)`` for the Weibull shape. A plan for the shape needs it.
    at : float, optional
        With ``guess_reliability``: the mission time, which is needed only for the length of the test.
    plot : str or path, optional
        A ``.png``, ``.pdf`` or ``.svg`` file in which to draw the worst error against the number of failures.

    Returns
    -------
    Plan
        ``str(result)`` is the text that the command prints, and ``result.to_dict()`` is its JSON. The attributes
        are the keys of the JSON:

        ``with_guess``
            What the minimax estimator needs: ``estimator``, ``failures``, ``worst_error``, ``expected_length``,
            ``expected_length_range`` and ``certificate``. ``failures`` is None if ``most_failures`` are too few.
        ``without_guess``
            The same for maximum likelihood; for a shape, the same as ``best_without_guess``.
        ``best_without_guess``
            The same for the least-error estimator, the best multiple of the usual estimate. None for a reliability.
        ``most_failures``
            The most failures that were considered: 100,000, or for a shape ``units``.
        ``quantity``, ``guess``, ``at``, ``within``, ``truth_range``, ``error``, ``units``
            What was asked.

    Raises
    ------
    UsageError
        If an argument is missing or wrong, or the minimax estimator cannot be solved for to its stated accuracy.

    See Also
    --------
    estimate : Analyse the data once the test has been run.

    Examples
    --------
    Maximum likelihood estimates a mean life with the error :math:`1/\sqrt{r}`, so 25 % takes 16 failures. A guess
    that is good to a factor of 1.5 saves nine of them:

    >>> from shrinkcube import plan
    >>> needed = plan("mean", within=1.5, error=0.25)
    >>> needed.without_guess.failures, needed.with_guess.failures
    (16, 7)
    """
    at = None if at is None else positive(at, "--at")
    units = None if units is None else whole(units, "--units", 1, MAX_UNITS)
    values = {"mean": guess_mean, "rate": guess_rate, "reliability": guess_reliability, "shape": guess_shape}
    guess, has_value = _checked_guess(quantity, values, at, within)
    wanted, image = _checked_error(error), checked_image(plot, "--plot")
    most = _most_failures(guess, units)
    # A length needs the failure rate itself, which a guess of the shape does not give.
    has_rate = guess.quantity in ("mean", "rate") or (guess.quantity == "reliability" and at is not None)
    has_length = has_value and has_rate
    curves = _worst_risks(guess, units)

    def option(name: str) -> Option:
        failures = _least_failures(curves[name], wanted**2 * _ROUNDING_ALLOWANCE, most)
        if failures is None:
            return Option(name, None, None)
        found = Option(name, failures, math.sqrt(curves[name](failures)))
        return _with_length(found, guess, at, units) if has_length and units and failures <= units else found

    try:
        options = {name: option(name) for name in curves}
        if failures := options["minimax"].failures:
            certificate = certify(minimax_within(_target(guess, failures, units), guess))
            options["minimax"] = replace(options["minimax"], certificate=certificate)
    except Unsolved as why:
        raise UsageError(f"no plan can be certified, because {why}.") from None
    answer = Plan(
        quantity=guess.quantity,
        guess=guess.value if has_value else None,
        at=at,
        within=guess.within,
        truth_range=guess.truth_range if has_value else None,
        error=wanted,
        units=units,
        most_failures=most,
        with_guess=options["minimax"],
        without_guess=options.get("mle") or options["mmse"],
        best_without_guess=options.get("mmse"),
    )
    if image:
        from shrinkcube.lifedata.output.plan_plot import draw_plan

        draw_plan(answer, curves, image)
    return answer


def _checked_guess(
    quantity: str | None, values: dict[str, Any], at: float | None, within: float | None
) -> tuple[Guess, bool]:
    """The guess, and whether its value was given. The failures needed do not depend on a guessed mean or rate."""
    if quantity is not None and quantity not in QUANTITIES:
        raise UsageError(unknown_name("quantity", quantity, QUANTITIES))
    has_value = any(value is not None for value in values.values())
    if not has_value:
        if quantity is None:
            raise UsageError(
                "name the quantity, as in `plan mean --within 1.5 --error 25%`, or give a guess."
            )
        if quantity not in ("mean", "rate"):
            raise UsageError(
                f"the failures that a {quantity} needs depend on its guess. Give --guess-{quantity}."
            )
        values = {**values, quantity: 1.0}
    mean, rate, reliability, shape = values.values()
    guess = checked_guess(mean, rate, reliability, shape, at or 1.0, within)
    assert guess
    if quantity not in (None, guess.quantity):
        raise UsageError(
            f"--guess-{guess.quantity} does not go with a plan for the {quantity}. Use --guess-{quantity}."
        )
    if not guess.has_range:
        raise UsageError(
            "say how wrong the guess may be, such as --within 1.5 for up to 1.5 times either way."
        )
    if at is not None and guess.quantity != "reliability":
        raise UsageError("--at is the mission time of a reliability, and needs --guess-reliability.")
    return guess, has_value


def _checked_error(error: float | str | None) -> float:
    if error is None:
        raise UsageError("give the worst error that you can accept, such as --error 25%.")
    if isinstance(error, str):
        with suppress(ValueError):
            error = float(error.strip().removesuffix("%")) / (100 if "%" in error else 1)
    return number(
        error, "--error", 1e-12, 1 - 1e-12, "a share of the truth between 0 and 1, such as 0.25 or 25%"
    )


def _most_failures(guess: Guess, units: int | None) -> int:
    if guess.quantity != "shape":
        return int(study_named("bayes_rate").factors["r"].high)
    most = int(study_named("weibull_shape").factors["n"].high)
    if units is None or units > most:
        raise UsageError(
            f"what failures tell of a shape depends on the units on test. Give --units, up to {most:,}."
        )
    return units


def _target(guess: Guess, failures: int, units: int | None) -> Target:
    if guess.quantity == "shape":
        assert units
        return shape_target(constants(units, failures).h)
    return target_of(guess.quantity, failures, guess.value)


def _worst_risks(guess: Guess, units: int | None) -> dict[str, WorstRisk]:
    """Each estimator's worst relative MSE over the allowed truths, by the number of failures."""
    low, high = guess.truth_range
    fewest = 2 if guess.quantity == "shape" else 1

    def minimax(failures: int) -> float:
        if failures < fewest:  # without data the best estimate is the harmonic mean of the ends
            return ((high - low) / (high + low)) ** 2
        return certify(minimax_within(_target(guess, failures, units), guess)).risk

    def without_guess(best: bool, failures: int) -> float:
        target = _target(guess, failures, units) if failures >= fewest else None
        if target is None or (isinstance(target, Power) and not target.has_moments):
            return math.inf
        if isinstance(target, Power):
            return target.risk_of(target.best_multiple if best else 1)
        positions = np.linspace(guess.position(low), guess.position(high), 9)
        return float(evaluate_near_peaks(partial(baseline_risks, target.family()), positions)[1].max())

    curves: dict[str, WorstRisk] = {"minimax": cache(minimax)}
    if guess.quantity != "shape":
        curves["mle"] = cache(partial(without_guess, False))
    if guess.quantity != "reliability":
        curves["mmse"] = cache(partial(without_guess, True))
    return curves


def _least_failures(worst_risk: WorstRisk, allowed: float, most: int) -> int | None:
    """The fewest failures, up to `most`, whose worst risk is allowed. More failures never raise it."""
    too_few, enough = -1, 0
    while worst_risk(enough) > allowed:
        if enough == most:
            return None
        too_few, enough = enough, min(4 * enough + 4, most)
    return bisect_left(range(enough), True, too_few + 1, key=lambda failures: worst_risk(failures) <= allowed)


def _with_length(option: Option, guess: Guess, at: float | None, units: int) -> Option:
    """The expected time to the last failure: each of n units on test adds 1/n of a mean life before one fails."""
    assert option.failures is not None
    length = float(np.sum(1 / (units - np.arange(option.failures)))) / guess.rate(at)
    ratios = [guess.rate_ratio(guess.position(truth)) for truth in guess.truth_range]
    shortest, longest = sorted(length / ratio for ratio in ratios)
    return replace(option, expected_length=length, expected_length_range=(shortest, longest))
