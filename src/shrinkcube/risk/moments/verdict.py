"""Whether each moment of a loss is finite, is infinite, or cannot be told. Both methods ask before they compute."""

from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from shrinkcube.laws.base import Array
from shrinkcube.modelling.scope import Scope
from shrinkcube.risk.block import LawCells
from shrinkcube.risk.diagnostics import example, fail, reporting_errors
from shrinkcube.risk.measures import EXTRA_LOSSES, Square
from shrinkcube.risk.moments.poles import find_poles
from shrinkcube.risk.moments.probe import Evidence, Point, Probe
from shrinkcube.risk.moments.tails import follow_tails

_CAUSES = {
    "overflow": (
        "its arithmetic overflows or underflows near {}, where the law still counts",
        "If only a step of the formula does, return the logarithm of the estimate and declare it with log=True. "
        "If the estimate itself passes 1e308, move the levels away from where the risk stops existing.",
    ),
    "rounding": (
        "rounding swamps its value near {}, where the law still counts",
        "Rewrite any difference of nearly equal numbers, as with np.expm1 or np.log1p.",
    ),
    "pole": (
        "it has a pole at {}",
        "Bound the estimate near the pole, as with np.clip, or use a loss that grows more slowly.",
    ),
    "slow decay": (
        "its loss shows too slow a decay against the density, still at {}",
        "The cell is at or near the boundary where the risk stops existing: move its levels away from that.",
    ),
    "rough": (
        "its integral does not settle, as at a narrow pole or on a rough function; it is greatest at {}",
        "Bound the estimate there, or declare its jumps with jumps=.",
    ),
}
_WARNINGS = {
    "pole": "has a pole at {}, which makes its risk infinite",
    "unreachable pole": "has a pole at {}, which strictly makes its risk infinite; no experiment would meet it, "
    "so it is left out",
    "gap": "has no finite value at {}; that is rare, is taken for an accident of arithmetic, and is left out",
    "declared": "seems to lack a moment that moments= declares; the declaration is followed",
}


@dataclass
class Verdict:
    """For each power of the loss and each defined cell: 0 if its mean is finite, else the error's sign.

    The sign is NaN where the error diverges both ways. Where that cannot be told, `unsure` is true.
    """

    probe: Probe
    evidence: Evidence
    signs: Array
    unsure: np.ndarray
    warnings: set[str]

    def refuse(self, cell: int, cause: str, point: Point, *, undecided: bool = False) -> NoReturn:
        """Raise for a cell whose risk cannot be computed or, if `undecided`, may be infinite."""
        probe, study, estimator = self.probe, self.probe.cells.study, self.probe.cells.subject
        if cause == "NaN":
            probe.cells.refuse_nan(probe.values(*probe.at(point)), True)
        why, remedy = _CAUSES[cause]
        if undecided:
            remedy += " If you know which moments exist, declare them with moments=."
        elif cause in ("rounding", "overflow", "pole", "slow decay"):
            remedy += " Simulation needs no such precision."
        remedy = f"Cause ({cause}): {why.format(probe.where(point))}. {remedy}"
        what = "cannot be told from an infinite one" if undecided else "cannot be computed"
        fail(study, estimator, f"has a risk that {what}", probe.factors(cell), remedy=remedy)


def is_bounded(cells: LawCells) -> bool:
    """Whether every moment is known to be finite, because the measure or the study's estimates are bounded."""
    bounded_error = cells.study.bounded and not cells.plugin and cells.mean is not EXTRA_LOSSES["entropy"]
    return bounded_error or cells.mean.bounded


def decide(cells: LawCells, powers: tuple[float, ...]) -> Verdict:
    """Decide which of these powers of the loss have a finite mean. Raise if that cannot be told for a power ≤ 1."""
    probe = Probe(cells)
    evidence, estimator = Evidence(probe, powers), cells.subject
    if not (is_bounded(cells) or probe.draws_only):
        follow_tails(probe, evidence)
        find_poles(probe, evidence)
    up, down = evidence.upward, evidence.downward
    # A moment that is infinite makes every higher one so.
    infinite = np.logical_or.accumulate(up | down)
    unsure = evidence.unsure & ~infinite
    if order := not cells.mean.bounded and estimator.moments.get(cells.mean.moments):
        values = {**cells.fixed, **probe.columns}
        with reporting_errors(cells.study, estimator, values):
            orders = np.asarray(Scope(cells.study.formulas, values).call(order), float)
            orders = np.broadcast_to(orders, probe.count)
            if not (orders >= 0).all():
                raise ValueError("moments= must give a number from 0 to np.inf")
        declared = evidence.powers * (2 if isinstance(cells.mean, Square) else 1) >= orders
        contradicted = np.flatnonzero((infinite & ~declared).any(axis=0))
        evidence.warnings = [(kind, at) for kind, at in evidence.warnings if kind != "pole"]
        evidence.warnings += [("declared", Point(int(cell), {})) for cell in contradicted[:1]]
        infinite, unsure = declared, np.zeros_like(unsure)
        up, down = (np.broadcast_to(side.any(axis=0), side.shape) for side in (up, down))
    signs = np.where(infinite, np.where(up & down, np.nan, np.where(down, -1.0, 1.0)), 0.0)
    no_mean = infinite[evidence.powers[:, 0] == 1][0]
    undefined = [cell for cell, (cause, _) in evidence.obstacles.items() if cause == "NaN"]
    if not cells.mean.efficiency:
        # A measure other than a loss may be NaN. Its mean is then NaN too, which is not an error.
        signs[:, undefined], unsure[:, undefined], no_mean[undefined], undefined = np.nan, False, True, []
    relevant = [(kind, at) for kind, at in evidence.warnings if kind == "pole" or not no_mean[at.cell]]
    warnings = {
        f"{estimator.label} {_WARNINGS[kind].format(probe.where(point))}{example(probe.factors(point.cell))}"
        for kind, point in dict(reversed(relevant)).items()
    }
    verdict = Verdict(probe, evidence, signs, unsure, warnings)
    for cell in (*undefined, *np.flatnonzero(unsure[evidence.powers[:, 0] <= 1].any(axis=0))):
        verdict.refuse(int(cell), *evidence.obstacles[int(cell)], undecided=True)
    return verdict
