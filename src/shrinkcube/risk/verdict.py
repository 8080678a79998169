"""Whether each moment of a loss is finite, is infinite, or cannot be told. Both methods ask before they compute."""

from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from shrinkcube.models.laws import Array
from shrinkcube.models.scope import Scope
from shrinkcube.risk.block import DistributionCells
from shrinkcube.risk.diagnostics import blamed, example, fail
from shrinkcube.risk.measures import EXTRA_LOSSES, SQUARED
from shrinkcube.risk.poles import find_poles
from shrinkcube.risk.probe import Evidence, Place, Probe
from shrinkcube.risk.tails import follow_tails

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
    "remote pole": "has a pole at {}, which strictly makes its risk infinite; no experiment would meet it, "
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

    def refuse(self, cell: int, cause: str, place: Place, what: str = "cannot be computed") -> NoReturn:
        probe, study, estimator = self.probe, self.probe.cells.study, self.probe.cells.subject
        if cause == "NaN":
            probe.cells.refuse_nan(probe.values(*probe.at(place)), True)
        why, cure = _CAUSES[cause]
        if what != "cannot be computed":
            cure += " If you know which moments exist, declare them with moments=."
        elif cause in ("rounding", "overflow", "pole", "slow decay"):
            cure += " Simulation needs no such precision."
        cure = f"Cause ({cause}): {why.format(probe.where(place))}. {cure}"
        fail(study, estimator, f"has a risk that {what}", probe.factors(cell), cure=cure)


def is_bounded(cells: DistributionCells) -> bool:
    """Whether the measure itself, or the study, vouches for every moment."""
    vouched = cells.study.bounded and not cells.plugin and cells.mean is not EXTRA_LOSSES["entropy"]
    return vouched or cells.mean.bounded


def decide(cells: DistributionCells, powers: tuple[float, ...]) -> Verdict:
    """Judge these powers of the loss. Raise if one up to the first, which the cube reports, cannot be told."""
    probe = Probe(cells)
    evidence, estimator = Evidence(probe, powers), cells.subject
    if not (is_bounded(cells) or probe.blind):
        follow_tails(probe, evidence)
        find_poles(probe, evidence)
    up, down = evidence.upward, evidence.downward
    # A moment that is infinite makes every higher one so.
    infinite = np.logical_or.accumulate(up | down)
    unsure = evidence.unsure & ~infinite
    if order := not cells.mean.bounded and estimator.moments.get(cells.mean.moments):
        values = {**cells.fixed, **probe.columns}
        with blamed(cells.study, estimator, values):
            orders = np.broadcast_to(
                np.asarray(Scope(cells.study.formulas, values).call(order), float), probe.count
            )
            if not (orders >= 0).all():
                raise ValueError("moments= must give a number from 0 to np.inf")
        declared = evidence.powers * (2 if cells.mean is SQUARED else 1) >= orders
        contradicted = np.flatnonzero((infinite & ~declared).any(axis=0))
        evidence.warnings = [each for each in evidence.warnings if each[0] != "pole"]
        evidence.warnings += [("declared", Place(int(cell), {})) for cell in contradicted[:1]]
        infinite, unsure = declared, np.zeros_like(unsure)
        up, down = (np.broadcast_to(side.any(axis=0), side.shape) for side in (up, down))
    signs = np.where(infinite, np.where(up & down, np.nan, np.where(down, -1.0, 1.0)), 0.0)
    lost = infinite[evidence.powers[:, 0] == 1][0]
    undefined = [cell for cell, (cause, _) in evidence.obstacles.items() if cause == "NaN"]
    if not cells.mean.efficiency:
        # A measure that is no loss may have no value, and then has no mean.
        signs[:, undefined], unsure[:, undefined], lost[undefined], undefined = np.nan, False, True, []
    evidence.warnings = [(kind, at) for kind, at in evidence.warnings if kind == "pole" or not lost[at.cell]]
    warnings = {
        f"{estimator.label} {_WARNINGS[kind].format(probe.where(place))}{example(probe.factors(place.cell))}"
        for kind, place in dict(reversed(evidence.warnings)).items()
    }
    verdict = Verdict(probe, evidence, signs, unsure, warnings)
    for cell in (*undefined, *np.flatnonzero(unsure[evidence.powers[:, 0] <= 1].any(axis=0))):
        verdict.refuse(int(cell), *evidence.obstacles[int(cell)], "cannot be told from an infinite one")
    return verdict
