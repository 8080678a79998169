"""Simulated bias, risk and efficiency of a block of cells, with Monte Carlo standard errors.

Draws are streamed in blocks and shared by every cell with the same law. Only running sums are kept.
"""

import math
from typing import Any

import numpy as np

from shrinkcube.models.factor import Levels
from shrinkcube.models.laws import Array, Sampled
from shrinkcube.models.spec import Study
from shrinkcube.risk.block import DistributionCells, Result, arithmetic, blank, visit
from shrinkcube.risk.diagnostics import evaluated, refuse_nan
from shrinkcube.risk.exact import NO_MEAN, OVERFLOW, explain_ratio
from shrinkcube.risk.expectation import expectations, weighted
from shrinkcube.risk.groups import VariableGroup
from shrinkcube.risk.streams import samples
from shrinkcube.risk.tail_index import heavy_tail_warnings
from shrinkcube.risk.verdict import decide, is_bounded

MAX_REPLICATES = 10**9
# Long sums carry this much relative rounding, so a smaller variance is none.
_NOISE = 1e-12
NO_VARIANCE = "no standard error exists: the simulated quantity has an infinite variance"
UNKNOWN_VARIANCE = "no standard error is given: whether the variance is finite cannot be told"
TOO_LARGE = "no standard error is given: its sums overflow"


def standard_error(mean: Any, mean_square: Any, count: int) -> Array:
    """The standard error of a mean of `count` draws. A variance that is all rounding counts as 0."""
    variance = mean_square - mean * mean
    return np.sqrt(np.where(variance < _NOISE * mean_square, 0.0, variance) / (count - 1))


def simulated_block(study: Study, group: VariableGroup, levels: Levels, seed: int, replicates: int) -> Result:
    result = blank(group, levels, "simulated")
    with arithmetic():
        for cells in visit(study, group, levels, result):
            found = _measures(cells, _moments(cells, seed, replicates), replicates, result)
            blind = any(isinstance(law, Sampled) and not law.tails_like for law in cells.laws.values())
            for each in (cells, cells.baseline) if blind and cells.loss else ():
                if each and not each.estimator.moments:
                    result.warnings |= heavy_tail_warnings(each, seed, replicates)
            for name, values in result.values.items():
                values[cells.index] = found[name]
    return result


def _moments(cells: DistributionCells, seed: int, replicates: int) -> Array:
    """Means over the draws of: the error, the loss L, L², then L B, B and B² for the baseline's loss B."""
    study, baseline = cells.study, cells.baseline
    of_baseline = [
        name in study.factors_of([study.baseline, "truth"]) or name not in study.factors
        for name in cells.axes
    ]
    lead = (None,) * len(cells.shape)
    # Tiles that differ only along factors which the baseline lacks share its losses.
    batches: dict[tuple[int, ...], list[_Tile]] = {}
    for draws, counts in samples(cells, seed, replicates):
        weights = np.ones(len(next(iter(draws.values())))) if counts is None else counts
        for cut in () if batches else cells.tiles(len(weights)):
            if cells.defined[cut].any():
                key = tuple(each.start for each, shared in zip(cut, of_baseline, strict=True) if shared)
                batches.setdefault(key, []).append(_Tile(cells, cut))
        draws = {name: x[lead] for name, x in draws.items()}
        for tiles in batches.values():
            against = None
            if baseline:
                other = baseline.terms({**tiles[0].grid, **draws})[-1]
                _refuse_nan(baseline, {**tiles[0].grid, **draws}, other, tiles[0].defined)
                scaled = other * weights
                against = scaled, scaled.sum(axis=-1), (scaled * other).sum(axis=-1)
            for tile in tiles:
                tile.add(draws, weights, counts is not None, against)
    sums = np.zeros((6, *cells.shape))
    for tile in (tile for tiles in batches.values() for tile in tiles):
        for row, total in enumerate(tile.sums):
            sums[row, ...][tile.cut] = total / replicates
    return sums


class _Tile:
    """A few cells, small enough to stay in cache with a block of draws, and their running sums."""

    def __init__(self, cells: DistributionCells, cut: tuple[slice, ...]) -> None:
        self.cells, self.cut = cells, cut
        self.estimator, self.loss = cells.estimator, cells.loss
        self.grid, self.defined = cells.grid(cut, 1), cells.defined[cut][..., None]
        self.sums: list[Any] = [0.0] * 6

    def add(
        self, draws: dict[str, Array], weights: Array, tallied: bool, against: tuple[Array, ...] | None
    ) -> None:
        values, loss, sums = {**self.grid, **draws}, self.loss, self.sums
        if loss is None or loss.factor:
            [cost] = self.cells.terms(values)
        else:
            cost = loss.argument(evaluated(self.cells.study, self.estimator, values), self.estimator)
            sums[0] = sums[0] + weighted(cost, weights)
            cost *= cost  # in place: the array of errors is this call's own
        if np.shape(cost)[-1:] != weights.shape:
            cost = cost * np.ones((1,) * len(self.cut) + weights.shape)
        mean = weighted(cost, weights)
        if loss and math.isnan(mean.sum()):
            _refuse_nan(self.cells, values, cost, self.defined)
        sums[1] = sums[1] + mean
        sums[2] = sums[2] + (weighted(cost * cost, weights) if tallied else np.vecdot(cost, cost))
        if against:
            scaled, first, second = against
            cross = weighted(cost, scaled.ravel()) if scaled.size == len(weights) else np.vecdot(cost, scaled)
            sums[3:] = sums[3] + cross, sums[4] + first, sums[5] + second


def _refuse_nan(cells: DistributionCells, values: dict[str, Any], losses: Array, defined: np.ndarray) -> None:
    if math.isnan(losses.sum()):
        refuse_nan(cells.study, cells.estimator, values, np.isnan(losses) & defined)


def _diverging(cells: DistributionCells, mean: Array, result: Result) -> list[Any]:
    """The verdict's signs for the error, the loss and its square, laid out over the cells."""
    if is_bounded(cells):
        return [np.float64(0)] * 3
    verdict = decide(cells, (0.5, 1, 2))
    result.warnings |= verdict.warnings
    finite = verdict.signs[1] == 0
    for cell in np.flatnonzero(finite & np.isinf(mean[cells.defined])):
        cause, place = verdict.evidence.obstacles.get(int(cell), ("", None))
        if place:
            verdict.refuse(int(cell), cause, place)
    integrable = not any(isinstance(law, Sampled) for law in cells.laws.values())
    if integrable and (spiked := finite & verdict.evidence.spiked).any() and not cells.estimator.moments:
        # Only an integral can tell whether a spike that narrows without end holds a finite risk.
        expectations(cells.only(spiked), Result({}))
    result.explain(
        UNKNOWN_VARIANCE, verdict.unsure, *(name for name in result.values if name.endswith("_mcse"))
    )
    signs = np.where(verdict.unsure, 1.0, verdict.signs)
    if not signs.any():
        return [np.float64(0)] * 3
    filled = np.zeros((3, *cells.shape))
    filled[:, cells.defined] = signs
    return list(filled)


def _measures(cells: DistributionCells, moments: Array, count: int, result: Result) -> dict[str, Any]:
    error, mean, square, cross, base, base_square = moments
    found: dict[str, Any] = {}

    def record(name: str, value: Array, mcse: Array, lacks_variance: Any) -> None:
        found[name], found[f"{name}_mcse"] = value, mcse
        if np.any(lacks_variance) or not np.isfinite(np.sum(mcse)):
            lacks = lacks_variance | np.isinf(value)
            result.explain(NO_VARIANCE, lacks & cells.defined, f"{name}_mcse")
            result.explain(TOO_LARGE, ~np.isfinite(mcse) & np.isfinite(value) & ~lacks, f"{name}_mcse")
            found[f"{name}_mcse"] = np.where(lacks | np.isinf(mcse), np.nan, mcse)

    loss = cells.loss
    if loss is None:
        record(cells.group.name, mean, standard_error(mean, square, count), False)
        return found
    # A sample mean is finite even where the true one is not, so the tails decide what is reported.
    sign, infinite, unstable = _diverging(cells, mean, result)
    if not loss.factor:
        bias = np.where(sign == 0, error, sign * np.inf) if np.any(sign) else error
        record("rel_bias", bias, standard_error(error, mean, count), infinite != 0)
        result.explain(NO_MEAN, np.isnan(bias) & cells.defined, "rel_bias", "rel_bias_mcse")
    risk = np.where(infinite != 0, np.inf, mean) if np.any(infinite) else mean
    if loss.name == "linex":
        # Its exponential overflows at an estimate that is finite.
        risk = np.where(overflows := np.isinf(risk) & (infinite == 0), np.nan, risk)
        result.explain(OVERFLOW, overflows & cells.defined, *result.values)
    record(loss.risk, risk, standard_error(mean, square, count), unstable != 0)
    if baseline := cells.baseline:
        itself = cells.group.estimator == cells.study.baseline
        _, base_infinite, base_unstable = (
            (sign, infinite, unstable) if itself else _diverging(baseline, base, result)
        )
        top = np.where(base_infinite != 0, np.inf, base) if np.any(base_infinite) else base
        ratio = top / risk
        # The delta method: the ratio errs as the mean of (B - ratio × L) ÷ the mean of L.
        spread = base_square + ratio * ratio * square
        residual = spread - 2 * ratio * cross
        mcse = np.sqrt(np.where(residual < _NOISE * spread, 0.0, residual) / (count - 1)) / mean
        record(
            loss.efficiency,
            ratio,
            mcse,
            (infinite != 0) if itself else (unstable != 0) | (base_unstable != 0),
        )
        explain_ratio(result, loss.efficiency, top, risk)
    return found
