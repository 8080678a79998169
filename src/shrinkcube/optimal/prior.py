"""The least favourable prior on given positions, and its Bayes rule.

The Bayes risk is concave in the prior's weights, and its gradient is the Bayes rule's risk at each position.
A logarithmic barrier keeps every weight positive. That makes the answer unique and the rule smooth, and costs a
known amount: at the optimum the duality gap is the barrier's height times the number of positions.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import OptimizeResult, minimize
from scipy.sparse import csr_array

from shrinkcube.laws.base import Array
from shrinkcube.optimal.family import Family, sums_by

# A term is left out if its log is this far below both its law's peak and the largest term in its estimate.
_NEGLIGIBLE = 50.0


@dataclass(frozen=True)
class Posterior:
    estimates: Array
    risks: Array
    errors: Array
    """Each term's error, times the square root of its mass."""
    shares: Array


class BayesRules:
    """Bayes rules for priors on `positions`, where the loss at each is measured in its own `units`.

    A term is a position and a value of the statistic. Over a long range, few of them count.
    """

    def __init__(self, family: Family, positions: Array, units: Array) -> None:
        self.family, targets = family, family.target(positions)
        self.values, log_mass = family.tabulate(positions)
        log_influence = log_mass - (np.log(units) + 2 * family.relative * targets)[:, None]
        log_influence -= log_influence.max(axis=0)
        self._shape = log_mass.shape
        self._rows, self._columns = terms = np.nonzero(np.maximum(log_mass, log_influence) > -_NEGLIGIBLE)
        self._targets, self._influence = targets[self._rows], np.exp(log_influence[terms])
        self._root_mass = np.exp(log_mass[terms] / 2) / np.sqrt(units)[self._rows]
        self._last: tuple[Array, Posterior] | None = None

    def posterior(self, weights: Array) -> Posterior:
        if self._last is None or not np.array_equal(self._last[0], weights):
            shares = self._influence * weights[self._rows]
            shares /= sums_by(self._columns, shares)[self._columns]
            estimates = self.family.mean(lambda x: sums_by(self._columns, shares * x), self._targets)
            errors = self.family.error(estimates[self._columns], self._targets) * self._root_mass
            self._last = weights, Posterior(estimates, sums_by(self._rows, errors**2), errors, shares)
        return self._last[1]

    def curvature(self, weights: Array) -> Array:
        """Minus the Hessian of the Bayes risk, for relative changes of the weights."""
        found = self.posterior(weights)
        terms = found.errors * np.sqrt(2 * found.shares * weights[self._rows])
        if len(terms) < math.prod(self._shape) / 8:
            sparse = csr_array((terms, (self._rows, self._columns)), self._shape)
            return (sparse @ sparse.T).toarray()
        factor = np.zeros(self._shape)
        factor[self._rows, self._columns] = terms
        return factor @ factor.T


def least_favourable(rules: BayesRules, start: Array, gap: float, guess: int | None = None) -> Array:
    """The weights that give the greatest lower bound, to within `gap`.

    Without a `guess` the bound is on the worst risk, and the weights sum to about 1. With one, it is on the risk
    at that index among rules whose other risks are at most 1, and the other weights are Lagrange multipliers.
    """
    free = np.arange(len(start)) != guess
    barrier = gap / free.sum()

    def weights_at(logs: Array) -> Array:
        weights = start.copy()
        weights[free] = np.exp(logs)
        return weights

    def evaluate(logs: Array) -> tuple[Array, Array, float, float]:
        """The weights, the risks, the objective less its barrier, and its slope in the Bayes risk."""
        weights = weights_at(logs)
        risks = rules.posterior(weights).risks
        bayes = float(weights @ risks)
        # The Bayes risk is proportional to the total weight, so its logarithm less that total peaks at a total of 1.
        value, slope = (np.log(bayes), np.divide(1, bayes)) if guess is None else (bayes, 1.0)
        return weights, risks, value - weights[free].sum(), slope

    def objective(logs: Array) -> tuple[float, Array]:
        weights, risks, bound, slope = evaluate(logs)
        value = -bound / barrier - logs.sum()
        return (value if np.isfinite(value) else np.inf), (weights * (1 - slope * risks))[free] / barrier - 1

    def hessian(logs: Array) -> Array:
        weights, risks, _, slope = evaluate(logs)
        matrix = slope * rules.curvature(weights)
        if guess is None:
            matrix += np.outer(*[slope * weights * risks] * 2)
        # The diagonal term equals the barrier at the optimum. Held at least there, the matrix stays definite.
        matrix[np.diag_indices_from(matrix)] += np.maximum(weights * (1 - slope * risks), barrier)
        return np.nan_to_num(matrix[np.ix_(free, free)] / barrier, posinf=0, neginf=0)

    def stop_if_unbounded(intermediate_result: OptimizeResult) -> None:
        # A bound past the cap at the guess shows that no rule keeps within every cap.
        if guess is not None and evaluate(intermediate_result.x)[2] > 2 * start[guess]:
            raise StopIteration

    size = np.sqrt(free.sum())
    options = {
        "gtol": 0.01 * size,
        "maxiter": 150,
        "initial_trust_radius": size,
        "max_trust_radius": 3 * size,
    }
    found = minimize(
        objective,
        np.log(start[free]),
        jac=True,
        hess=hessian,
        method="trust-exact",
        options=options,
        callback=stop_if_unbounded,
    )
    return weights_at(found.x)
