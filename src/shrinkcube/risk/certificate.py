"""Check a rule from `optimal` with the exact method, and certify how near its risk is to the lower bound."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby

import numpy as np

from shrinkcube.errors import UsageError
from shrinkcube.laws.base import Array
from shrinkcube.modelling.declared import Estimator
from shrinkcube.modelling.factor import Factor
from shrinkcube.modelling.study import Study
from shrinkcube.optimal.family import Family, Function, Unsolved, standardised
from shrinkcube.optimal.positions import evaluate_near_peaks
from shrinkcube.optimal.rules import FLOOR_SLACK, MINIMAX_GAP, SAFE_GAP, SolvedRule
from shrinkcube.risk.exact.compute import exact_block
from shrinkcube.risk.groups import risk_group
from shrinkcube.risk.measures import SQUARED


@dataclass(frozen=True)
class Certificate:
    """How near an estimator is to the best possible. Risks are mean squared errors."""

    risk: float
    """Its worst risk over the range (minimax), or its risk at the guess (safe)."""
    lower_bound: float
    """No estimator has less (minimax), or none that keeps the floor (safe)."""
    gap: float
    """risk ÷ lower_bound - 1."""
    floor: float | None = None
    """The least gain for which a safe estimator was solved."""
    least_gain: float | None = None
    """Its least gain over the baseline, at any truth that was checked."""


def exact_risks(family: Family, estimate: Function, positions: Array, tolerance: float = 1e-7) -> Array:
    """An estimator's mean squared error at each position. Laws of one shape are integrated together."""
    with np.errstate(all="ignore"):
        rough = family.risks(estimate, positions)
    # The engine's allowance for rounding suits errors near 1, so each is measured in units of its rough size.
    units = np.sqrt(np.where((rough > 0) & np.isfinite(rough), rough, 1))
    laws, shifts, scales = zip(*(standardised(family.law(x)) for x in positions), strict=True)
    columns = np.array([shifts, scales, family.target(positions), units])

    def ratio(z: Array, case: Array) -> Array:
        shift, scale, target, unit = columns[:, np.asarray(case, int)]
        return 1 + family.error(estimate(shift + scale * z), target) / unit

    found = []
    for law, cases in groupby(range(len(laws)), laws.__getitem__):
        study = Study(
            "solution",
            factors=[Factor("case", 0)],
            law={"z": lambda law=law: law},
            truth=lambda: 1.0,
            baseline="ratio",
            bounded=family.bounded,
        )
        study.formulas["ratio"] = ratio
        study.estimators["ratio"] = Estimator(study.name, ratio, tolerance=tolerance)
        try:
            result = exact_block(study, risk_group(study, "ratio", SQUARED), {"case": tuple(cases)})
        except UsageError as error:
            raise Unsolved("its risk cannot be computed to full accuracy here") from error
        found.append(result.values["rel_mse"])
    return np.concatenate(found) * units**2


def baseline_risks(family: Family, positions: Array) -> Array:
    if family.baseline_risk:
        return family.baseline_risk(positions)
    return exact_risks(family, family.baseline, positions, 1e-9)


def _greatest(function: Function, positions: Array) -> float:
    return float(evaluate_near_peaks(function, positions)[1].max())


@lru_cache(maxsize=64)
def certify(rule: SolvedRule) -> Certificate:
    """The rule's certificate. Raise `Unsolved` if it falls short of what is promised."""
    family = rule.family

    def risks(positions: Array) -> Array:
        return exact_risks(family, rule.estimate, positions)

    if rule.floor is None:
        worst = _greatest(risks, rule.checked)
        gap = worst / rule.bound - 1 if worst else 0.0
        if not gap <= MINIMAX_GAP:
            raise Unsolved(f"its worst risk is {gap:.2%} above the bound, and {MINIMAX_GAP:.1%} is allowed")
        return Certificate(worst, float(rule.bound), float(gap))

    # The bound is worked out again, since it is only as good as the baseline's risks.
    multipliers = np.where(rule.positions == 0, 0, rule.weights)
    bound = float(rule.bayes_risk - multipliers @ baseline_risks(family, rule.positions) / rule.floor)
    at_guess = float(risks(np.zeros(1))[0])
    least = 1 / _greatest(lambda x: risks(x) / baseline_risks(family, x), rule.checked)
    if not least >= rule.floor - FLOOR_SLACK / 2 * rule.floor:
        raise Unsolved(f"its gain falls to {least:.4f}, below the floor of {rule.floor:g}")
    if not at_guess <= (1 + SAFE_GAP) * bound:
        raise Unsolved(f"its gain is not shown to be within {SAFE_GAP:.0%} of the greatest")
    return Certificate(at_guess, bound, at_guess / bound - 1, rule.floor, least)
