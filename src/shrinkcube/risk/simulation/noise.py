"""The cells in which a simulated risk is least precise."""

import json
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from shrinkcube.modelling.factor import Levels
from shrinkcube.modelling.study import Study
from shrinkcube.risk.block import BlockResult
from shrinkcube.risk.groups import VariableGroup
from shrinkcube.risk.measures import mean_named

# {"share": a finite risk's standard error ÷ that risk, or None if it has no standard error, "cell": its levels}
Noise = dict[str, Any]
KEPT = 5


def is_risk(study: Study, group: VariableGroup) -> bool:
    """Whether the group has the mean of a loss."""
    return group.mean in group.measures and bool(mean_named(study, group.estimator, group.mean).efficiency)


def noisiest_cells(
    study: Study, group: VariableGroup, levels: Levels, result: BlockResult, below: float = np.inf
) -> list[Noise]:
    """The block's few greatest shares that are `below` a limit, and a few of its risks with no standard error."""
    if not (f"{group.mean}_mcse" in result.values and is_risk(study, group)):
        return []
    risk, error = result.values[group.mean], result.values[f"{group.mean}_mcse"]
    with np.errstate(all="ignore"):
        shares = np.ravel(error / np.abs(risk))
    known = np.where(shares < below, shares, 0)
    greatest = np.argpartition(known, -KEPT)[-KEPT:] if len(known) > KEPT else range(len(known))
    found: dict[int, float | None] = {at: float(f"{known[at]:.6g}") for at in greatest if known[at]}
    found |= dict.fromkeys(np.flatnonzero(np.isfinite(risk) & np.isnan(error))[:KEPT])
    return noisiest(
        {
            "share": share,
            "cell": {
                x: levels[x][i] for x, i in zip(group.dims, np.unravel_index(at, risk.shape), strict=True)
            },
        }
        for at, share in found.items()
    )


def replicates_needed(share: float, replicates: float, precision: float) -> int:
    """How many replicates would bring a share that so many gave down to `precision`, rounded up to two digits."""
    need = math.ceil(replicates * (share / precision) ** 2)
    return -(-need // (step := 10 ** max(len(str(need)) - 2, 0))) * step


def noisiest(cells: Iterable[Noise]) -> list[Noise]:
    """Of some cells, the few with the greatest shares, and then a few with none. Their order does not matter."""
    distinct = [cell for _, cell in sorted({json.dumps(cell): cell for cell in cells}.items())]
    known = sorted((cell for cell in distinct if cell["share"]), key=lambda cell: -cell["share"])
    return known[:KEPT] + [cell for cell in distinct if cell["share"] is None][:KEPT]
