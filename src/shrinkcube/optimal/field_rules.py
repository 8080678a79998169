"""The minimax rule for a plan that does not stop at a set number of failures.

The statistic has two rows: the failures d, and the total time on test T in guessed mean lives. The position is the
logarithm of the true mean life in that unit. The likelihood is rate^d exp(-rate T) under every plan, so the Bayes
rule has one formula, which holds for d = 0 too. Only the least favourable prior and the risks depend on the plan.
"""

import math
from dataclasses import dataclass, field
from functools import lru_cache, partial

import numpy as np
from scipy.special import log_softmax, logsumexp, softmax

from shrinkcube.laws.base import Array
from shrinkcube.laws.standard import Poisson
from shrinkcube.optimal.family import Family, Function, Unsolved, sums_by
from shrinkcube.optimal.field_plans import FieldPlan
from shrinkcube.optimal.life_tests import Power, Target
from shrinkcube.optimal.positions import evaluate_near_peaks, peaks_above, subdivided, with_atoms
from shrinkcube.optimal.prior import BayesRules, least_favourable
from shrinkcube.optimal.rules import SolvedRule, minimax_positions

# The most by which the worst risk may miss its bound, under an exact law and under an approximate one, which does
# not quite have the likelihood that the rule is built on. The solver stops at a third of that.
_EXACT_GAP, _APPROXIMATE_GAP = 0.015, 0.1
_ROUNDS = 3
# In standard errors. Over a range this long the least worst risk is within 0.5 % of that over an endless one.
_LONGEST_RANGE = 95.0


@dataclass(frozen=True, eq=False)
class FieldFamily(Family):
    plan: FieldPlan = field(kw_only=True)

    def spread(self, position: float) -> float:
        return 1 / math.sqrt(max(self.plan.expected_failures(math.exp(-position)), 1))

    @np.errstate(all="ignore")
    def risks(self, estimator: Function, positions: Array) -> Array:
        """An estimator's mean squared error at each position, over the outcomes for which it is not NaN."""
        found = []
        for position, target in zip(positions, self.target(positions), strict=True):
            *statistic, chances = self.plan.outcomes(math.exp(-position))
            errors = self.error(estimator(np.array(statistic)), target)
            found.append(np.nansum(chances * errors**2) / chances[~np.isnan(errors)].sum())
        return np.array(found)

    def tabulate(self, positions: Array) -> tuple[Array, Array]:
        """The outcomes at all the positions, merged where they are close, and shared out by their likelihoods."""
        pooled = np.concatenate([self.plan.outcomes(math.exp(-x)) for x in positions], axis=1)
        d, total, chances = pooled[:, pooled[2] > 1e-7]
        groups = np.unique(d + 1j * np.round(4 * np.sqrt(d + 1) * np.log(total)), return_inverse=True)[1]
        mass = sums_by(groups, chances)
        statistic = np.array([sums_by(groups, chances * d), sums_by(groups, chances * total)]) / mass
        log_mass = np.log(mass) + log_softmax(_log_likelihood(statistic, positions), axis=-1).T
        return statistic, log_mass - logsumexp(log_mass, axis=1)[:, None]


def _log_likelihood(statistic: Array, positions: Array) -> Array:
    return -statistic[0][..., None] * positions - statistic[1][..., None] * np.exp(-positions)


def _bayes_rule(family: Family, positions: Array, weights: Array, trusted: tuple[float, float]) -> Function:
    """The Bayes rule of the prior. Where the data point past the `trusted` positions, they take over."""
    targets = family.target(positions)

    def estimate(statistic: Array) -> Array:
        shares = softmax(_log_likelihood(statistic, positions) + np.log(weights) - 2 * targets, axis=-1)
        seen = np.log(statistic[1] / (statistic[0] + 1))
        inside = (trusted[0] <= seen) & (seen <= trusted[1])
        return np.where(inside, family.mean(shares.__matmul__, targets), family.target(seen))

    return estimate


@lru_cache(maxsize=512)
@np.errstate(all="ignore")
def field_minimax(plan: FieldPlan, target: Target, low: float, high: float) -> tuple[SolvedRule, float]:
    """The rule of least worst risk for positions from `low` to `high`, and that risk."""
    log_target = partial(np.multiply, target.power) if isinstance(target, Power) else target.family().target
    family = FieldFamily(
        law=lambda position: Poisson(plan.expected_failures(math.exp(-position))),
        target=log_target,
        baseline=lambda s: np.where(s[0] > 0, log_target(np.log(s[1] / s[0])), np.nan),
        plan=plan,
    )
    least, most = np.sort(log_target(np.array([low, high])))
    if low == high:
        only = np.array([low])
        return SolvedRule(family, lambda s: least + 0 * s[0], only, np.ones(1), 0, 0, only), 0.0
    positions, trusted, rest = minimax_positions(family, low, high, _LONGEST_RANGE)
    # In a long range the prior covers the harder end alone. Its rule is trusted to near its last atom.
    trusted = tuple(np.where(np.isfinite(trusted), np.quantile(positions, [0.15, 0.85]), trusted))
    weights = np.full(len(positions), 1 / len(positions))
    allowed = _EXACT_GAP if plan.is_exact(math.exp(-low)) else _APPROXIMATE_GAP
    for attempt in range(_ROUNDS):
        rules = BayesRules(family, positions, np.ones(len(positions)))
        for gap in (5e-4,) if attempt else (0.01, 5e-4):
            weights = least_favourable(rules, weights, gap)
        weights = weights / weights.sum()
        bayes = _bayes_rule(family, positions, weights, trusted)
        bound = float(
            weights @ family.risks(_bayes_rule(family, positions, weights, (-np.inf, np.inf)), positions)
        )

        def estimate(statistic: Array, bayes: Function = bayes) -> Array:
            return np.clip(bayes(statistic), least, most)

        checked = np.sort(np.r_[subdivided(positions, 2), rest])
        checked, risks = evaluate_near_peaks(partial(family.risks, estimate), checked, 2)
        rule = SolvedRule(family, estimate, positions, weights, bound, bound, checked)
        positions, weights = with_atoms(
            positions, weights, peaks_above(checked, risks / bound - 1, allowed / 3)
        )
        if len(positions) == len(rule.positions):
            break
    if not risks.max() <= (1 + allowed) * bound:
        raise Unsolved(f"the solver cannot come within {allowed:.1%} of the least worst risk here")
    return rule, float(risks.max())
