"""The minimax rule and the safe rule. Each is solved on a few positions, checked on more, and refined."""

import math
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real

import numpy as np

from shrinkcube.errors import UsageError
from shrinkcube.laws.base import Array
from shrinkcube.optimal.continuation import extended_rule
from shrinkcube.optimal.family import Family, Function, Unsolved
from shrinkcube.optimal.positions import (
    MOST_POSITIONS,
    evaluate_near_peaks,
    even_last_step,
    peaks_above,
    spaced,
    subdivided,
    widening,
    with_atoms,
)
from shrinkcube.optimal.prior import BayesRules, least_favourable

# The most by which a solution may miss its bound or its floor, as shares of a risk. The solver aims lower.
MINIMAX_GAP, SAFE_GAP, FLOOR_SLACK = 0.005, 0.02, 0.001
LEAST_MIN_GAIN = 0.1
# How far a safe rule may dip below the gain that it aims for, before it is refined.
DIP = 1.5e-4

_ROUNDS = 14
# In standard errors. Over a range this long the least worst risk is within 0.2 % of that over an endless one.
_LONGEST_RANGE = 150.0
# How far past its prior a safe rule is checked. On a logarithmic scale this is a factor of 10¹³.
_FAR = 30.0


@dataclass(frozen=True, eq=False)
class SolvedRule:
    """An estimator, on its family's scale, with the prior that bounds every rival."""

    family: Family
    estimate: Function
    positions: Array
    weights: Array
    """The prior. A safe rule's has a weight of 1 at the guess, and the floor's multipliers elsewhere."""
    bayes_risk: float
    bound: float
    """No rival has a smaller worst risk (minimax), or a smaller risk at the guess (safe)."""
    checked: Array
    """The positions at which it was checked: the prior's, those between them, and those beyond."""
    floor: float | None = None
    """The least gain that a safe rule is to keep."""


def checked_min_gain(value: object, name: str) -> float:
    if isinstance(value, bool) or not (isinstance(value, Real) and LEAST_MIN_GAIN <= float(value) < math.inf):
        raise UsageError(
            f"{name} must be a number from {LEAST_MIN_GAIN}, not {value!r}. At 1 the estimate is never worse than "
            "the baseline; at 0.8 its mean squared error may be a quarter larger."
        )
    return float(value)


@np.errstate(all="ignore")
def minimax_rule(family: Family, low: float, high: float) -> SolvedRule:
    """The rule of least worst risk for positions from `low` to `high`. Its estimates stay among their targets."""
    if low == high:
        only, weights = np.array([low]), np.ones(1)
        return SolvedRule(
            family, lambda s: np.full(np.shape(s), family.target(only)[0]), only, weights, 0, 0, only
        )
    family = replace(family, bounded=True)
    positions, trusted, rest = minimax_positions(family, low, high)
    weights, rule = np.full(len(positions), 1 / len(positions)), None
    tolerance = 0.8 * MINIMAX_GAP if len(rest) else MINIMAX_GAP / 15
    for attempt in range(_ROUNDS):
        trial = _minimax_on(family, positions, weights, trusted, rest, cold=not attempt)
        checked, risks = evaluate_near_peaks(partial(family.risks, trial.estimate), trial.checked)
        excess, weights = risks / trial.bound - 1, trial.weights
        if excess.max() <= 0.8 * MINIMAX_GAP:
            rule = trial
        if _too_coarse(trial, checked[excess > tolerance]):
            family = replace(family, step=family.step / 2)
            continue
        positions, weights = with_atoms(positions, weights, peaks_above(checked, excess, tolerance))
        if not len(trial.positions) < len(positions) <= MOST_POSITIONS:
            break
    if rule is None:
        raise Unsolved(f"the solver cannot come within {MINIMAX_GAP:.1%} of the least worst risk here")
    return rule


def _minimax_on(
    family: Family,
    positions: Array,
    weights: Array,
    trusted: tuple[float, float],
    rest: Array,
    cold: bool,
) -> SolvedRule:
    """The Bayes rule of the least favourable prior on these positions."""
    rules = BayesRules(family, positions, np.ones(len(positions)))
    for gap in (0.01, 2e-4) if cold else (2e-4,):
        weights = least_favourable(rules, weights, gap)
    weights = weights / weights.sum()
    found = rules.posterior(weights)
    rule = extended_rule(family, positions, rules.values, found.estimates, trusted)
    bound, checked = weights @ found.risks, np.sort(np.r_[subdivided(positions), rest])
    least, most = np.sort(family.target(checked))[[0, -1]]
    return SolvedRule(
        family, lambda s: np.clip(rule(s), least, most), positions, weights, bound, bound, checked
    )


def minimax_positions(
    family: Family, low: float, high: float, longest: float = _LONGEST_RANGE
) -> tuple[Array, tuple[float, float], Array]:
    """The first atoms, the stretch on which their rule is trusted, and positions in the rest of the range."""
    middle = (low + high) / 2
    halves = [spaced(family, end, middle, longest / 2) for end in (low, high)]
    if halves[0][-1] == halves[1][-1]:
        positions = np.unique(np.concatenate([even_last_step(half) for half in halves]))
        return positions, (-math.inf, math.inf), np.empty(0)
    # A prior on the harder end of a long range is enough to bound the whole.
    at_low, at_high = family.risks_of_baseline(np.array([low, high]))
    start, end = (low, high) if at_low >= at_high else (high, low)
    positions = spaced(family, start, end, longest)
    middle = (start + positions[-1]) / 2
    trusted = (-math.inf, middle) if start == low else (middle, math.inf)
    if positions[-1] == end:
        trusted = (-math.inf, math.inf)
    return np.sort(positions), trusted, widening(family, positions[-1], end)


def _too_coarse(rule: SolvedRule, failing: Array) -> bool:
    """Whether a rule fails at an atom, where it was solved to pass: it turns too sharply for the sums."""
    return rule.family.step > 0.06 and bool(np.isin(failing, rule.positions).any())


@np.errstate(all="ignore")
def safe_rule(family: Family, floor: float, margin: float = 0.0) -> SolvedRule:
    """The rule of least risk at position 0, among those whose gain over the baseline is never below `floor`.

    The prior is extended on each side of the guess until the rule keeps the floor beyond its last atom.
    Aiming above the floor by a `margin` of `DIP` keeps the dips between atoms above it too.
    """
    lengths, tolerance = np.array([16.0, 16.0]), DIP - 1.15 * margin
    positions, weights, rule = np.zeros(1), np.full(1, 0.05), None
    short = np.array([True, True])
    for _ in range(_ROUNDS):
        known = positions
        sides = [spaced(family, 0, family.reach[side], lengths[side]) for side in np.flatnonzero(short)]
        positions = np.unique(np.concatenate([known, *sides]))
        if len(positions) > MOST_POSITIONS:
            break
        weights = np.exp(np.interp(positions, known, np.log(weights)))
        ends = positions[[0, -1]]
        is_open = ends != family.reach
        low, high = np.where(is_open, 0.6 * ends, [-math.inf, math.inf])
        trial, weights = _safe_on(
            family, floor, margin, positions, weights, (low, high), cold=len(known) == 1
        )
        checked, excess = evaluate_near_peaks(partial(_shortfall, trial), trial.checked)
        gap = family.risks(trial.estimate, np.zeros(1))[0] / trial.bound - 1 if trial.bound > 0 else math.inf
        if excess.max() <= 0.4 * FLOOR_SLACK and gap <= 0.9 * SAFE_GAP:
            rule = trial
        if excess.max() <= tolerance and gap <= 0.7 * SAFE_GAP:
            break
        outer = np.array(
            [excess[side].max(initial=-1) for side in (checked < 0.8 * low, checked > 0.8 * high)]
        )
        short = (outer > tolerance) | (is_open & (excess.max() <= tolerance))
        lengths *= np.where(outer > 0.5, 4, np.where(short, 2, 1))
        if short.any():
            continue
        if _too_coarse(trial, checked[excess > tolerance]):
            family = replace(family, step=family.step / 2)
            continue
        positions, weights = with_atoms(positions, weights, peaks_above(checked, excess, tolerance))
        if len(positions) == len(trial.positions):
            break
    if rule is None:
        raise Unsolved(
            f"the solver cannot both keep the least gain to {FLOOR_SLACK:.1%} and come within {SAFE_GAP:.0%} of "
            "the greatest gain here"
        )
    return rule


def _shortfall(rule: SolvedRule, positions: Array) -> Array:
    """The share by which a safe rule's risk exceeds what its floor allows."""
    assert rule.floor
    ratios = rule.family.risks(rule.estimate, positions) / rule.family.risks_of_baseline(positions)
    return np.nan_to_num(ratios * rule.floor - 1, nan=np.inf)


def _safe_on(
    family: Family,
    floor: float,
    margin: float,
    positions: Array,
    weights: Array,
    trusted: tuple[float, float],
    cold: bool,
) -> tuple[SolvedRule, Array]:
    """The safe rule of a prior on these positions, and its weights in units of the risk allowed at each."""
    caps = family.risks_of_baseline(positions) / floor / (1 + margin)
    if not np.all((caps > 0) & np.isfinite(caps)):
        raise Unsolved(
            "the baseline's risk is 0 or infinite at some truths, where a gain over it means nothing"
        )
    guess = int(np.flatnonzero(positions == 0)[0])
    rules, weights = BayesRules(family, positions, caps), np.where(positions == 0, 1.0, weights)
    if cold:
        weights = least_favourable(rules, weights, 0.05, guess)
    # The gap is to be a share of the risk at the guess, which is known only as the answer nears.
    for _ in range(6):
        weights = least_favourable(rules, weights, 0.003 * rules.posterior(weights).risks[guess], guess)
        found = rules.posterior(weights)
        bayes = weights @ found.risks
        bound = bayes - (weights.sum() - 1) * (1 + margin)
        if bound > 1 + margin:
            raise Unsolved(f"no estimator has a gain of at least {floor:g} at every truth")
        if found.risks[guess] < 1.005 * (bayes - (weights.sum() - 1)):
            break
    estimate = extended_rule(family, positions, rules.values, found.estimates, trusted)
    ends = positions[[0, -1]]
    far = np.clip(ends + np.array([-_FAR, _FAR]), *family.reach)
    checked = np.sort(np.concatenate([subdivided(positions), *map(widening, [family] * 2, ends, far)]))
    unit = caps[guess]
    prior = weights * unit / caps
    return SolvedRule(family, estimate, positions, prior, bayes * unit, bound * unit, checked, floor), weights
