"""The summaries that simulation studies report, in the units of the estimate (Morris, White and Crowther, 2019).

Bias and mean squared error are the engine's relative ones, times the truth. So they share its closed forms, and its
verdict on whether they are finite. The others take a further look at the replicates.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from shrinkcube.errors import UsageError, unknown_name
from shrinkcube.laws.base import Array
from shrinkcube.modelling.factor import Levels
from shrinkcube.modelling.scope import Scope
from shrinkcube.modelling.study import Study
from shrinkcube.risk.block import BlockResult, LawCells, cells_by_law, empty_result, quiet_arithmetic
from shrinkcube.risk.groups import MEDIANS, MOMENTS, VariableGroup
from shrinkcube.risk.measures import PLAIN, mean_named
from shrinkcube.risk.simulation.compute import TOO_FEW

# A median needs a cell's errors all at once, and these take 80 MB. Cells with fewer share `_HELD` values.
MAX_MEDIAN_REPLICATES = 10**7
_HELD = 2**22
# A spread below this share of the errors' size is rounding.
_ROUNDING = 1e-14


def check_summaries(study: Study, names: Sequence[str], replicates: int | None) -> tuple[str, ...]:
    """The summaries asked for, in a fixed order. `replicates` is None if nothing is simulated."""
    asked = [names] if isinstance(names, str) else list(names)
    for name in asked:
        if name not in (*MOMENTS, *MEDIANS):
            raise UsageError(unknown_name("summary", name, (*MOMENTS, *MEDIANS)))
        if name in study.factors:
            raise UsageError(f"{study.name} has a factor {name}, so it cannot have that summary")
        if name in MEDIANS and any(name not in own.measures for own in study.estimators.values()):
            if replicates is None:
                raise UsageError(f"{name} is only simulated; give replicates, or leave it out")
            if replicates > MAX_MEDIAN_REPLICATES:
                raise UsageError(
                    f"{name} holds a cell's replicates in memory, and {replicates:,.0f} is past the limit of "
                    f"{MAX_MEDIAN_REPLICATES:,}; give fewer, or leave it out"
                )
    return tuple(name for name in (*MOMENTS, *MEDIANS) if name in asked)


def summary_block(
    study: Study,
    group: VariableGroup,
    levels: Levels,
    replicates: int | None,
    seed: int,
    compute: Callable[[VariableGroup], BlockResult],
) -> BlockResult:
    """A group of summaries over a block. `compute` gives the means of a group of the engine's over that block."""
    result = empty_result(group, levels, "exact" if replicates is None else "simulated")
    if group.name not in MEDIANS:
        bias, mse = mean_named(study, group.estimator, group.mean).variables
        means = compute(replace(group, measures=(bias, mse), summary=False))
        result.error, result.warnings = means.error, means.warnings
        sources = {name: {"bias": bias}.get(name, mse) for name in group.measures}
        sources |= {f"{name}_mcse": f"{x}_mcse" for name, x in sources.items() if replicates}
        result.reasons = {name: set(means.reasons[x]) for name, x in sources.items() if x in means.reasons}
    with quiet_arithmetic():
        for cells in cells_by_law(study, group, levels, result):
            unit = 1.0 if cells.mean is PLAIN else Scope(study.formulas, cells.grid())["truth"]
            if group.name in MEDIANS:
                found = _medians(cells, seed, replicates or 0, result)
            else:
                own = {name: x[cells.index] for name, x in means.values.items()}
                found = _moments(cells, own, seed, replicates)
            for name, values in result.values.items():
                power = 2 if name.startswith("mse") else 1
                values[cells.index] = (
                    found[name] * (unit if name.endswith("bias") else np.abs(unit) ** power) + 0.0
                )
    return result


def _moments(cells: LawCells, means: dict[str, Array], seed: int, replicates: int | None) -> dict[str, Any]:
    bias, mse = (means[name] for name in cells.mean.variables)
    variance = np.where(np.isinf(mse), np.inf, mse - bias * bias)
    # What is left of an exact difference may be no more than the error of the quadrature.
    variance = np.where(variance < cells.estimator.tolerance * mse / 100, 0, variance)
    found = {"bias": bias, "mse": mse, "rmse": np.sqrt(mse), "emp_se": np.sqrt(variance)}
    if replicates is not None:
        found["bias_mcse"], found["mse_mcse"] = (means[f"{name}_mcse"] for name in cells.mean.variables)
        found["rmse_mcse"] = found["mse_mcse"] / np.where(mse == 0, 1, 2 * found["rmse"])
        if "emp_se" in cells.group.measures:
            spread, error = _spread(cells, bias[cells.defined], seed, replicates)
            found["emp_se"] = np.where(np.isfinite(mse), spread, mse)
            found["emp_se_mcse"] = np.where(np.isnan(found["mse_mcse"]), np.nan, error)
    return found


def _spread(cells: LawCells, centre: Array, seed: int, replicates: int) -> Array:
    """The standard deviation of the errors about their mean, and its standard error, for a law of any kurtosis."""
    count, squares, fourths = np.zeros((3, len(centre)))
    for some, errors, counts in cells.replicates(seed, replicates):
        square = np.square((errors - centre[some, None]) * counts)
        count[some] += np.broadcast_to(counts, errors.shape).sum(axis=1)
        squares[some] += square.sum(axis=1)
        fourths[some] += np.vecdot(square, square)
    variance = squares / (count - 1)
    of_variance = np.maximum(fourths / count - (count - 3) / (count - 1) * variance**2, 0) / count
    found = np.sqrt([variance, of_variance / (4 * variance)])
    return _filled(
        cells, np.where(found[0] <= _ROUNDING * (np.abs(centre) + (cells.mean is not PLAIN)), 0, found)
    )


def _medians(cells: LawCells, seed: int, replicates: int, result: BlockResult) -> dict[str, Array]:
    places, rows = np.arange(cells.defined.sum()), max(_HELD // replicates, 1)
    found = np.empty((4, len(places)))
    for start in range(0, len(places), rows):
        some = cells.only((start <= places) & (places < start + rows))
        errors, stop = np.full((int(some.defined.sum()), replicates), np.nan), 0
        for part, values, counts in some.replicates(seed, replicates):
            stop += 0 if part.start else values.shape[1]
            errors[part, stop - values.shape[1] : stop] = np.where(counts, values, np.nan)
        found[:2, start : start + rows] = _median(errors)
        found[2:, start : start + rows] = _median(np.abs(errors, out=errors))
    result.explain(TOO_FEW, np.isnan(found[0]), *result.values)
    names = [name + end for name in MEDIANS for end in ("", "_mcse")]
    return dict(zip(names, _filled(cells, found), strict=True))


def _median(values: Array) -> tuple[Array, Array]:
    """Each row's median, without NaNs, and its standard error by McKean and Schrader (1984). The rows get sorted.

    The median's rank has the standard deviation √n / 2, and the values at two of those either side give the slope.
    """
    values.sort(axis=1)
    count = np.count_nonzero(values == values, axis=1)
    low = np.maximum((count - 1) / 2 - np.sqrt(count), 0).astype(int)
    ranks = np.c_[low, (count - 1) // 2, count // 2, count - 1 - low]
    first, lower, upper, last = np.where(count > 1, np.take_along_axis(values, ranks, 1).T, np.nan)
    return (lower + upper) / 2, (last - first) / (count - 1 - 2 * low) * np.sqrt(count) / 2


def _filled(cells: LawCells, columns: Array) -> Array:
    filled = np.full((len(columns), *cells.shape), np.nan)
    filled[:, cells.defined] = columns
    return filled
