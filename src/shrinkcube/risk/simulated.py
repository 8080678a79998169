"""Simulated bias, risk and efficiency of a block of cells, with Monte Carlo standard errors.

Draws are streamed in blocks and shared by every cell with the same law. Only running sums are kept.
"""

from typing import Any

import numpy as np

from shrinkcube.models.factor import Levels
from shrinkcube.models.laws import Array
from shrinkcube.models.spec import Study
from shrinkcube.risk.block import Point, Result, blank, visit
from shrinkcube.risk.exact import NO_MEAN, explain_ratio
from shrinkcube.risk.expectation import weighted
from shrinkcube.risk.faults import evaluated
from shrinkcube.risk.parts import Part
from shrinkcube.risk.streams import samples
from shrinkcube.risk.tails import divergence

MAX_REPLICATES = 10**9
# Long sums carry this much relative rounding, so a smaller variance is none.
_NOISE = 1e-12
NO_VARIANCE = "no standard error exists: the simulated quantity has an infinite variance"
TOO_LARGE = "no standard error is given: its sums overflow"


def standard_error(mean: Any, mean_square: Any, count: int) -> Array:
    """Of a mean of `count` draws. A variance that is all rounding, as that of a constant, counts as 0."""
    variance = mean_square - mean * mean
    return np.sqrt(np.where(variance < _NOISE * mean_square, 0.0, variance) / (count - 1))


def simulated_block(study: Study, part: Part, levels: Levels, seed: int, replicates: int) -> Result:
    result = blank(part, levels, "simulated")
    with np.errstate(all="ignore"):
        for point in visit(study, part, levels, result):
            found = _measures(point, _moments(point, seed, replicates), replicates, result)
            for name, values in result.values.items():
                values[point.index] = found[name]
    return result


def _moments(point: Point, seed: int, replicates: int) -> Array:
    """Means over the draws of: the error, the loss L, L², then L B, B and B² for the baseline's loss B."""
    study, estimator, loss, baseline = point.study, point.estimator, point.loss, point.baseline
    sums = np.zeros((6, *point.shape))
    lead = (None,) * len(point.shape)
    tiles: list[tuple[tuple[slice, ...], dict[str, Any]]] = []
    of_baseline = set(study.factors_of([study.baseline, "truth"])) | (set(point.axes) - set(study.factors))
    for draws, counts in samples(point, seed, replicates):
        weights = np.ones(len(next(iter(draws.values())))) if counts is None else counts
        if not tiles:
            tiles = [(t, point.grid(t, 1)) for t in point.tiles(len(weights)) if point.defined[t].any()]
        draws = {name: x[lead] for name, x in draws.items()}
        shared: dict[tuple[int, ...], tuple[Array, ...]] = {}
        for tile, grid in tiles:
            values = {**grid, **draws}
            here = sums[(slice(None), *tile)]
            if loss is None:
                [cost] = point.terms(values)
            else:
                argument = loss.argument(evaluated(study, estimator, values), estimator)
                cost = loss.of(argument)
                if not loss.factor:
                    here[0] += weighted(argument, weights)
            mean = weighted(cost, weights)
            if np.isnan(mean).any():
                point.terms(values, point.defined[tile][..., None])
            here[1] += mean
            if np.shape(cost)[-1:] != weights.shape:
                cost = cost * np.ones((*(1,) * len(lead), len(weights)))
            here[2] += np.vecdot(cost, cost) if counts is None else weighted(cost * cost, counts)
            if baseline:
                key = tuple(
                    cut.start for cut, name in zip(tile, point.axes, strict=True) if name in of_baseline
                )
                if key not in shared:
                    if len(shared) > 64:
                        shared.clear()
                    other = baseline.terms(values, point.defined[tile][..., None])[-1]
                    scaled = other * weights
                    shared[key] = scaled, scaled.sum(axis=-1), (scaled * other).sum(axis=-1)
                scaled, first, second = shared[key]
                here[3] += np.vecdot(cost, scaled)
                here[4] += first
                here[5] += second
    sums /= replicates
    return sums


def _diverging(point: Point, powers: tuple[float, ...]) -> list[Any]:
    """`divergence` laid out over the point's cells, or plain zeros where every mean is finite."""
    signs = divergence(point, powers)
    if not signs.any():
        return [np.float64(0)] * len(powers)
    filled = np.zeros((len(powers), *point.shape))
    filled[:, point.defined] = signs
    return list(filled)


def _measures(point: Point, moments: Array, count: int, result: Result) -> dict[str, Any]:
    error, mean, square, cross, base, base_square = moments
    found: dict[str, Any] = {}

    def record(name: str, value: Array, mcse: Array, lacks_variance: Any) -> None:
        found[name], found[f"{name}_mcse"] = value, mcse
        if np.any(lacks_variance) or not np.isfinite(np.sum(mcse)):
            lacks = lacks_variance | np.isinf(value)
            result.explain(NO_VARIANCE, lacks & point.defined, f"{name}_mcse")
            result.explain(TOO_LARGE, ~np.isfinite(mcse) & np.isfinite(value) & ~lacks, f"{name}_mcse")
            found[f"{name}_mcse"] = np.where(lacks | np.isinf(mcse), np.nan, mcse)

    loss = point.loss
    if loss is None:
        record(point.part.name, mean, standard_error(mean, square, count), False)
        return found
    # A sample mean is finite even where the true one is not, so the tails decide what is reported.
    sign, infinite, unstable = _diverging(point, (0.5, 1, 2))
    if not loss.factor:
        bias = np.where(sign == 0, error, sign * np.inf) if np.any(sign) else error
        record("rel_bias", bias, standard_error(error, mean, count), infinite != 0)
        result.explain(NO_MEAN, np.isnan(bias) & point.defined, "rel_bias", "rel_bias_mcse")
    risk = np.where(infinite != 0, np.inf, mean) if np.any(infinite) else mean
    record(loss.risk, risk, standard_error(mean, square, count), unstable != 0)
    if baseline := point.baseline:
        base_infinite, base_unstable = _diverging(baseline, (1, 2))
        top = np.where(base_infinite != 0, np.inf, base) if np.any(base_infinite) else base
        ratio = top / risk
        # The delta method: the ratio errs as the mean of (B - ratio × L) ÷ the mean of L.
        spread = base_square + ratio * ratio * square
        residual = spread - 2 * ratio * cross
        mcse = np.sqrt(np.where(residual < _NOISE * spread, 0.0, residual) / (count - 1)) / mean
        itself = point.part.estimator == point.study.baseline
        record(
            loss.efficiency,
            ratio,
            mcse,
            (infinite != 0) if itself else (unstable != 0) | (base_unstable != 0),
        )
        explain_ratio(result, loss.efficiency, top, risk)
    return found
