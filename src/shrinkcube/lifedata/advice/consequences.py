"""What follows from a recommendation, and what the data say of the guess."""

import math
from dataclasses import replace

import numpy as np

from shrinkcube.laws.base import Array
from shrinkcube.lifedata.advice.best_possible import SolvedEstimator
from shrinkcube.lifedata.advice.recommendation import Advice
from shrinkcube.lifedata.fits.exponential import Exponential, poisson_mean_life
from shrinkcube.lifedata.fits.model import Asked, Model
from shrinkcube.lifedata.formatting import NAMES, format_number, format_range, format_value
from shrinkcube.lifedata.guess import Guess
from shrinkcube.lifedata.result import Demonstration, GuessUsed, Recommendation, estimate_named
from shrinkcube.optimal.family import Function


def with_consequences(advice: Advice, model: Model, asked: Asked) -> Recommendation:
    """The recommendation with its reliability and B life, or maximum likelihood's where those would be better."""
    chosen = advice.recommended
    if chosen.value is None or chosen.intervals:  # there is no estimate, or it is a whole fit already
        return chosen
    for quantity in asked.quantities:
        if quantity == chosen.quantity:
            value = chosen.value
        elif chosen.name == "mle":
            value = model.life.value(quantity, asked)
        elif not model.sample.failures or _is_no_worse(advice, model, asked, quantity):
            value = model.life.scaled_to(chosen.quantity, chosen.value, asked).value(quantity, asked)
        else:
            value = model.life.value(quantity, asked)
            chosen = replace(chosen, from_mle=[*chosen.from_mle, quantity])
        chosen = replace(chosen, **{quantity: float(value)})  # type: ignore[arg-type]
    return chosen


@np.errstate(all="ignore")
def _is_no_worse(advice: Advice, model: Model, asked: Asked, quantity: str) -> bool:
    """Whether the recommended estimator gives another quantity as well as maximum likelihood, if the guess is right."""
    assert advice.tradeoff
    chosen, problem, life = advice.recommended, advice.tradeoff.problem, model.life
    given, row, guess = problem.solver_input, advice.tradeoff.assessed.get(chosen.name), problem.guess
    if given is None or not (isinstance(row, SolvedEstimator) or not (chosen.shrink or given.plan)):
        return False
    guessed = life.scaled_to(model.guesses[guess.quantity], guess.value, asked)

    def by_mle(statistic: Array) -> Array:
        failures, total = statistic if given.plan else (model.sample.failures, statistic)
        return guessed.scale * np.where(failures > 0, total / failures, np.nan) ** (1 / life.shape)

    def by_chosen(statistic: Array) -> Array:
        if not isinstance(row, SolvedEstimator):  # without the guess, it is a multiple of maximum likelihood
            return by_mle(statistic) * life.scaled_to(chosen.quantity, chosen.value, asked).scale / life.scale
        return life.scaled_to(
            chosen.quantity, given.unit(guess) * np.exp(row.rule.estimate(statistic)), asked
        ).scale

    def risk(scale_of: Function) -> float:
        family = row.rule.family if isinstance(row, SolvedEstimator) else given.target.family()
        family = replace(
            family, target=lambda positions: 0 * positions + np.log(guessed.value(quantity, asked))
        )
        return family.risks(
            lambda s: np.log(replace(life, scale=scale_of(s)).value(quantity, asked)), np.zeros(1)
        )[0]

    return not risk(by_chosen) > risk(by_mle) * (1 + 1e-6)


def judge_guess(guess: Guess, model: Model, asked: Asked, advice: Advice) -> tuple[GuessUsed, list[str]]:
    """The guess as it was used, and a warning if the data contradict it."""
    quantity, ends = model.guesses[guess.quantity], (guess.low, guess.high)
    interval = model.interval(quantity, asked)
    contradicted = interval.excludes(*ends)
    used = GuessUsed(
        quantity, guess.value, ends, guess.within, guess.within_assumed, guess.truth_range, contradicted
    )
    if not contradicted:
        return used, []
    # The recommendation stands: switching on the data would make its stated risks untrue.
    found = format_range((interval.low, interval.high), quantity)
    found = f"{format_value(interval.low, quantity)} or more" if math.isinf(interval.high) else found
    text = f"The data contradict the guess: they put the {NAMES[quantity]} at {found}"
    text += (
        ", outside all of your range." if guess.has_range and interval.excludes(*guess.truth_range) else "."
    )
    safe = estimate_named(advice.estimates, "safe")
    if advice.recommended.name == "safe":
        text += " The safe estimate allows for that."
    elif safe and not safe.shape_only:
        value = format_value(safe.value, quantity)
        text += f" The safe estimate, {value}, relies on no range: take it, or widen --within."
    elif advice.recommended.shrink:
        text += " Widen the range, or use maximum likelihood."
    return used, [text]


def demonstration(model: Model, guess: Guess) -> Demonstration | None:
    """Whether the data demonstrate a quoted mean life: by the one-sided bound, as a demonstration test does."""
    if guess.quantity != "mean":
        return None
    quantity, sample, level = model.guesses["mean"], model.sample, f"{100 * model.confidence:g}%"
    low, interval = model.bound(quantity, Asked()).low, model.interval(quantity, Asked())
    claim = f"a {NAMES[quantity]} of {format_number(guess.value)} or more"
    bound = f"the one-sided {level} lower bound is {format_number(low)}{'' if interval.exact else ' (approximate)'}"
    if low >= guess.value:
        verdict, reason = "demonstrated", f"The data demonstrate {claim}: {bound}."
    elif interval.high < guess.value:
        verdict, reason = (
            "contradicted",
            f"The data contradict {claim}: all of its interval is below, and {bound}.",
        )
    else:
        verdict, reason = "cannot tell", f"The data cannot tell whether there is {claim}: {bound}."
    if type(model) is not Exponential or sample.has_fixed_failures or sample.after is not None:
        return Demonstration(verdict, low, None, reason)
    level_for_one_side = 2 * model.confidence - 1 if sample.failures else model.confidence
    handbook = poisson_mean_life(sample.failures, sample.total_time, level_for_one_side).low
    if sample.systems or not sample.failures:
        return Demonstration(verdict, low, handbook, f"{reason} The handbooks' chi-square bound is the same.")
    reason += (
        f" The handbooks' chi-square bound is {format_number(handbook)}. It is for units that are replaced, where "
        "the count is all that is known, so it allows for one failure more. Ours is for units that are not."
    )
    return Demonstration(verdict, low, handbook, reason)
