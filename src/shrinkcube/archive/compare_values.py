"""Which values differ between two cubes of one study and method, a chunk at a time."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.special import ndtri

from shrinkcube.archive.closeness import (
    EXACT_MARGIN,
    SIMULATED_RTOL,
    distance,
    fit_differences,
    relative,
    scale,
    scale_names,
)
from shrinkcube.catalog import builtin
from shrinkcube.cube.blocks import LevelBlock, chunk_blocks, count_cells, listed_cells, values_at
from shrinkcube.cube.fits import StoredFit
from shrinkcube.cube.format import METADATA
from shrinkcube.cube.kinds import EFFICIENCY, STANDARD_ERROR, kind_of
from shrinkcube.cube.rows import INPUTS
from shrinkcube.cube.stored import StoredCube
from shrinkcube.fitting.seeding import RTOL
from shrinkcube.laws.base import Array
from shrinkcube.modelling.study import REPLICATE
from shrinkcube.risk.diagnostics import describe_cell
from shrinkcube.studies import BUILTIN

# The chance, for normal errors, that any value of a cube is called moved through Monte Carlo error alone.
FALSE_ALARM = 1e-6
_EXACT = 1e-9
# However large an error a cube claims for itself, more than this is never called rounding.
_LOOSEST = 1e-4


@dataclass
class CubeComparison:
    """How one variable of one estimator differs between two cubes."""

    estimator: str
    variable: str
    shared: int = 0
    identical: int = 0
    moved: int = 0
    # Different, but with no standard error to judge by.
    unjudged: int = 0
    largest: float = 0.0
    # The moved value with the largest relative difference: that, its cell, and its two values.
    worst: tuple[float, str, float, float] | None = None


def same_draws(first: StoredCube, second: StoredCube) -> bool:
    return all(first.attrs.get(key) == second.attrs.get(key) for key in ("seed", "replicates"))


def compare_cubes(first: StoredCube, second: StoredCube) -> list[CubeComparison]:
    """Compare each variable that two cubes share. With other draws, their standard errors are not compared."""
    independent = not same_draws(first, second)
    pairs = []
    for estimator in (name for name in first.estimators if name in second.estimators):
        for name in (name for name in first.measures(estimator) if name in second.measures(estimator)):
            shared = _shared(first, second, f"{estimator}/{name}")
            is_error = kind_of(first.attributes(estimator), name) == STANDARD_ERROR
            count = all(shared.values()) and count_cells(shared, first, second)
            if count and not (independent and is_error):
                pairs.append((CubeComparison(estimator, name, count), shared))
    threshold = -float(ndtri(FALSE_ALARM / (2 * max(sum(found.shared for found, _ in pairs), 1))))
    for found, shared in pairs:
        path = f"{found.estimator}/{found.variable}"
        if _are_identical(first, second, path):
            found.identical = found.shared
            continue
        for block in chunk_blocks(first, path, shared):
            _compare_block(first, second, found, block, threshold if independent else None)
    return [found for found, _ in pairs]


def compare_fits(first: StoredCube, second: StoredCube) -> list[CubeComparison]:
    """Compare each result of the fits that two stores share, in the replicates that have the same arguments."""
    found: dict[tuple[str, str], CubeComparison] = {}
    for name in (name for name in first.estimators if name in second.estimators):
        ours, theirs = StoredFit(first, name), StoredFit(second, name)
        if set(ours.dims) != set(theirs.dims):
            continue
        shared = {dim: [x for x in ours.positions[dim] if x in theirs.positions[dim]] for dim in ours.dims}
        for cell, block in product(ours.cells(shared), ours.blocks[: len(theirs.blocks)]):
            a, b = (fit.rows(cell, block, notes=True) for fit in (ours, theirs))
            a, b = a.cut(b.start, b.stop), b.cut(a.start, a.stop)
            same = np.flatnonzero(a.notes[INPUTS] == b.notes[INPUTS])
            for result, before, now, share in fit_differences(a, b) if len(same) else ():
                own = found.setdefault((name, result), CubeComparison(name, result))
                before, now, share = before[same], now[same], share[same]
                own.shared, own.identical = own.shared + share.size, own.identical + int((share == 0).sum())
                own.moved += int((share > RTOL).sum())
                at = np.unravel_index(share.argmax(), share.shape)
                if share[at] > max(own.largest, RTOL):
                    where = describe_cell(cell | {REPLICATE: a.start + same[at[0]]})
                    own.worst = float(share[at]), where, float(before[at]), float(now[at])
                own.largest = max(own.largest, float(share[at]))
    return list(found.values())


def _shared(first: StoredCube, second: StoredCube, path: str) -> LevelBlock:
    """The levels that both cubes have. A variable that lacks a dimension is the same at all its levels."""
    ours, theirs = first.levels(path), second.levels(path)
    known = {dim: set(levels) for dim, levels in theirs.items()}
    common = {dim: [x for x in levels if dim not in known or x in known[dim]] for dim, levels in ours.items()}
    return common | {dim: levels for dim, levels in theirs.items() if dim not in ours}


def _are_identical(first: StoredCube, second: StoredCube, path: str) -> bool:
    """Whether an array has the same bytes in both cubes. It is still read, so that damage is found."""
    a, b = (
        (list(cube.levels(path).items()), cube.chunk_shape(path), cube.checksums(path) | {METADATA: None})
        for cube in (first, second)
    )
    if a == b:
        for cube in (first, second):
            for name in cube.checksums(path):
                cube.read(f"{path}/{name}")
    return a == b


def _read(cube: StoredCube, estimator: str, names: list[str], block: LevelBlock) -> dict[str, Array]:
    """Those of the named variables that the cube has over this block."""
    paths = {name: f"{estimator}/{name}" for name in names if name in cube.measures(estimator)}
    return {name: values_at(cube, x, block) for name, x in paths.items() if set(cube.levels(x)) <= set(block)}


def _rounding(first: StoredCube, second: StoredCube, path: str) -> float:
    study, name = first.attrs["study"], path.partition("/")[0]
    own = (
        builtin().study(study).estimators.get(name)
        if study in BUILTIN and not first.attrs.get("plugin_study")
        else None
    )
    rounding = SIMULATED_RTOL
    if first.attrs["method"] == "exact":
        claimed = [cube.document(path)["attributes"].get("error_estimate") for cube in (first, second)]
        rounding = min(EXACT_MARGIN * max([_EXACT, *(x for x in claimed if isinstance(x, float))]), _LOOSEST)
    return max(rounding, own.solver_error if own else 0)


def _compare_block(
    first: StoredCube, second: StoredCube, found: CubeComparison, block: LevelBlock, threshold: float | None
) -> None:
    name, path = found.variable, f"{found.estimator}/{found.variable}"
    a, b = values_at(first, path, block), values_at(second, path, block)
    if not (wanted := listed_cells(block, first, second)).all():
        a, b = np.where(wanted, a, 0.0), np.where(wanted, b, 0.0)
        found.identical -= a.size - count_cells(block, first, second)
    if np.array_equal(a.view(np.uint64), b.view(np.uint64)):
        found.identical += a.size
        return
    gap = distance(a, b)
    found.identical += int((gap == 0).sum())
    share = relative(gap, scale(name, {name: a} | _read(first, found.estimator, scale_names(name), block), b))
    moved = share > _rounding(first, second, path)
    if threshold is not None:
        mcse, unknown = f"{name}_mcse", np.full(a.shape, np.nan)
        errors = [_read(cube, found.estimator, [mcse], block).get(mcse, unknown) for cube in (first, second)]
        counts = [cube.attrs["replicates"] for cube in (first, second)]
        z = _z_scores(
            [a, b], errors, counts, ratio=kind_of(first.attributes(found.estimator), name) == EFFICIENCY
        )
        found.unjudged += int((moved & np.isnan(z)).sum())
        moved &= z > threshold
    found.largest = max(found.largest, float(share.max()))
    if moved.any():
        found.moved += int(moved.sum())
        at = np.unravel_index(np.where(moved, share, -1.0).argmax(), share.shape)
        if found.worst is None or share[at] > found.worst[0]:
            cell = describe_cell({dim: (block[dim][i],) for dim, i in zip(block, at, strict=True)})
            found.worst = float(share[at]), cell, float(a[at]), float(b[at])


def _z_scores(values: list[Array], errors: list[Array], counts: list[int], *, ratio: bool) -> Array:
    """Each difference in standard errors, or NaN where no standard error exists.

    A sample that misses a rare, costly event understates its own error, so both sides get the larger spread of
    a single draw. Such a sample also throws a ratio far upward, so a ratio must differ upside down too.
    """

    def scores(a: Array, b: Array, error_a: Array, error_b: Array) -> Array:
        spread = np.maximum(error_a * math.sqrt(counts[0]), error_b * math.sqrt(counts[1]))
        return np.abs(a - b) / (spread * math.sqrt(1 / counts[0] + 1 / counts[1]))

    a, b = values
    with np.errstate(all="ignore"):
        z = scores(a, b, *errors)
        if ratio:
            z = np.minimum(z, scores(1 / a, 1 / b, errors[0] / a / a, errors[1] / b / b))
            return np.where(np.isnan(a) != np.isnan(b), np.nan, z)
    # Whether a mean is undefined or infinite does not depend on the draws.
    return np.where(np.isfinite(a) & np.isfinite(b), z, np.inf)
