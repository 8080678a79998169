"""Simulated bias, risk and efficiency of a block of cells, with Monte Carlo standard errors.

Draws are streamed in blocks and shared by every cell with the same law. Only running sums are kept.
"""

import math
from typing import Any

import numpy as np

from shrinkcube.models.factor import Levels
from shrinkcube.models.laws import Array, Continuous, Discrete, Sampled
from shrinkcube.models.spec import Study
from shrinkcube.risk.block import DistributionCells, DrawBlock, Result, arithmetic, blank, visit
from shrinkcube.risk.exact import NO_MEAN, NO_VALUE, OVERFLOW, explain_ratio
from shrinkcube.risk.expectation import expectations, weighted
from shrinkcube.risk.groups import VariableGroup, inputs_of
from shrinkcube.risk.measures import EXTRA_LOSSES, SQUARED
from shrinkcube.risk.mixture import component, is_mixture, judged_values
from shrinkcube.risk.probe import Probe
from shrinkcube.risk.streams import piece_size
from shrinkcube.risk.tail_index import heavy_tail_warnings
from shrinkcube.risk.verdict import decide, is_bounded

MAX_REPLICATES = 10**9
# Long sums carry this much relative rounding, so a smaller variance is none.
_NOISE = 1e-12
NO_VARIANCE = "no standard error exists: the simulated quantity has an infinite variance"
UNKNOWN_VARIANCE = "no standard error is given: whether the variance is finite cannot be told"
TOO_LARGE = "no standard error is given: its sums overflow"
TOO_FEW = "fewer than two replicates count: the study's event is too rare, or the fit fails too often"


def standard_error(mean: Any, mean_square: Any, count: Any) -> Array:
    """The standard error of a mean of `count` draws. A variance that is all rounding counts as 0."""
    variance = mean_square - mean * mean
    return np.sqrt(np.where(variance < _NOISE * mean_square, 0.0, variance) / (count - 1))


def simulated_block(study: Study, group: VariableGroup, levels: Levels, seed: int, replicates: int) -> Result:
    result = blank(group, levels, "simulated")
    with arithmetic():
        for cells in visit(study, group, levels, result):
            found = _measures(cells, *_moments(cells, seed, replicates), result)
            for each in (cells, cells.baseline):
                if each and not is_bounded(each) and not each.subject.moments and _is_blind(each):
                    result.warnings |= heavy_tail_warnings(each, seed, replicates)
            for name, values in result.values.items():
                values[cells.index] = found[name]
    return result


def _moments(cells: DistributionCells, seed: int, replicates: int) -> tuple[Array, Any]:
    """Means of the error, the measure L, L², then L B, B and B² for the baseline's B; and how many draws count."""
    study, baseline, streams = cells.study, cells.baseline, cells.streams(seed)
    own = (
        study.factors_of([*inputs_of(study, study.baseline, cells.mean), *cells.group.fits])
        if baseline
        else ()
    )
    of_baseline = [name in own or name not in study.factors for name in cells.axes]
    lead = (None,) * len(cells.shape)
    # Tiles that differ only along factors which the baseline lacks share its losses.
    batches: dict[tuple[int, ...], list[_Tile]] = {}
    for draws, counts in streams.samples(replicates):
        weights = np.ones(len(next(iter(draws.values())))) if counts is None else counts
        # An event leaves a different number of draws each time, so the most that there can be sets the tiles.
        most = (
            min(piece_size(streams.length), replicates)
            if cells.conditional and counts is None
            else len(weights)
        )
        for cut in () if batches else cells.tiles(most * streams.length):
            if cells.defined[cut].any():
                key = tuple(each.start for each, shared in zip(cut, of_baseline, strict=True) if shared)
                batches.setdefault(key, []).append(_Tile(cells, cut))
        block = DrawBlock(cells, {name: x[lead] for name, x in draws.items()})
        for tiles in batches.values():
            against = None
            if baseline:
                other = baseline.mean.of(block.evaluate(baseline, tiles[0].grid)[0])
                if math.isnan(other.sum()):
                    baseline.refuse_nan({**tiles[0].grid, **block.draws}, np.isnan(other) & tiles[0].defined)
                scaled = other * weights
                against = scaled, scaled.sum(axis=-1), (scaled * other).sum(axis=-1)
            for tile in tiles:
                tile.add(block, weights, counts is not None, against)
    sums = np.zeros((7, *cells.shape))
    for tile in (tile for tiles in batches.values() for tile in tiles):
        for row, total in enumerate(tile.sums):
            sums[row, ...][tile.cut] = total
    count = sums[6] if cells.conditional else replicates
    return sums[:6] / count, count


class _Tile:
    """A few cells, small enough to stay in cache with a block of draws, and their running sums."""

    def __init__(self, cells: DistributionCells, cut: tuple[slice, ...]) -> None:
        self.cells, self.cut = cells, cut
        self.grid, self.defined = cells.grid(cut, 1), cells.defined[cut][..., None]
        self.sums: list[Any] = [0.0] * 7

    def add(self, block: DrawBlock, weights: Array, tallied: bool, against: tuple[Array, ...] | None) -> None:
        cells, sums = self.cells, self.sums
        cost, counted = block.evaluate(cells, self.grid)
        if cells.mean is SQUARED:
            sums[0] = sums[0] + weighted(cost, weights)
            cost *= cost  # in place: the array of errors is this call's own
        else:
            cost = np.asarray(cells.mean.of(cost), dtype=float)
        if np.shape(cost)[-1:] != weights.shape:
            cost = cost * np.ones((1,) * len(self.cut) + weights.shape)
        mean = weighted(cost, weights)
        if cells.mean.efficiency and math.isnan(mean.sum()):
            cells.refuse_nan({**self.grid, **block.draws}, np.isnan(cost) & self.defined)
        sums[1] = sums[1] + mean
        sums[2] = sums[2] + (weighted(cost * cost, weights) if tallied else np.vecdot(cost, cost))
        if against:
            scaled, first, second = against
            cross = weighted(cost, scaled.ravel()) if scaled.size == len(weights) else np.vecdot(cost, scaled)
            sums[3:6] = sums[3] + cross, sums[4] + first, sums[5] + second
        if cells.conditional:
            sums[6] = sums[6] + weighted(counted, weights)


def _judged_parts(cells: DistributionCells) -> list[DistributionCells]:
    """The cells, or some components of theirs if the second of two statistics depends on the first."""
    laws = [*cells.laws.values()]
    if is_mixture(cells) and len(laws) == 2 and isinstance(laws[0], Continuous | Discrete):
        return [component(cells, value) for value in judged_values(cells)]
    return [cells]


def _is_blind(cells: DistributionCells) -> bool:
    """Whether some tail is known only by its draws. That of a mixture's first statistic is."""
    first = next(iter(cells.laws.values()), None)
    if is_mixture(cells) and not (isinstance(first, Discrete) and not first.tails()):
        return True
    return any(Probe(each).blind for each in _judged_parts(cells))


def _diverging(cells: DistributionCells, mean: Array, result: Result) -> list[Any]:
    """The verdict's signs for the error, the measure and its square, laid out over the cells."""
    if is_bounded(cells):
        return [np.float64(0)] * 3
    signs = np.zeros((3, int(cells.defined.sum())))
    for each in _judged_parts(cells):
        found = _signs(each, mean, result)
        signs = np.where((signs == 0) | (signs == found), found, np.where(found == 0, signs, np.nan))
    if not signs.any():
        return [np.float64(0)] * 3
    filled = np.zeros((3, *cells.shape))
    filled[:, cells.defined] = signs
    return list(filled)


def _signs(cells: DistributionCells, mean: Array, result: Result) -> Array:
    verdict = decide(cells, (0.5, 1, 2))
    result.warnings |= verdict.warnings
    finite = verdict.signs[1] == 0
    for cell in np.flatnonzero(finite & np.isinf(mean[cells.defined])):
        cause, place = verdict.evidence.obstacles.get(int(cell), ("", None))
        if place:
            verdict.refuse(int(cell), cause, place)
    integrable = not any(isinstance(law, Sampled) for law in cells.laws.values())
    if integrable and (spiked := finite & verdict.evidence.spiked).any() and not cells.subject.moments:
        # Only an integral can tell whether a spike that narrows without end holds a finite risk.
        expectations(cells.only(spiked), Result({}))
    result.explain(
        UNKNOWN_VARIANCE, verdict.unsure, *(name for name in result.values if name.endswith("_mcse"))
    )
    return np.where(verdict.unsure, 1.0, verdict.signs)


def _measures(cells: DistributionCells, moments: Array, count: Any, result: Result) -> dict[str, Any]:
    error, mean, square, cross, base, base_square = moments
    found: dict[str, Any] = {}
    result.explain(TOO_FEW, (few := np.asarray(count < 2)) & cells.defined, *result.values)
    enough = cells.defined & ~few

    def record(name: str, value: Array, mcse: Array, lacks_variance: Any) -> None:
        if few.any():
            value, mcse = np.where(few, np.nan, value), np.where(few, np.nan, mcse)
        found[name], found[f"{name}_mcse"] = value, mcse
        if np.any(lacks_variance) or not np.isfinite(np.sum(mcse)):
            lacks = lacks_variance | np.isinf(value)
            result.explain(NO_VARIANCE, lacks & enough, f"{name}_mcse")
            result.explain(TOO_LARGE, ~np.isfinite(mcse) & np.isfinite(value) & ~lacks, f"{name}_mcse")
            found[f"{name}_mcse"] = np.where(lacks | np.isinf(mcse), np.nan, mcse)

    loss = cells.mean
    # A sample mean is finite even where the true one is not, so the tails decide what is reported.
    sign, infinite, unstable = _diverging(cells, mean, result)
    if loss is SQUARED:
        bias = np.where(sign == 0, error, sign * np.inf) if np.any(sign) else error
        record("rel_bias", bias, standard_error(error, mean, count), infinite != 0)
        result.explain(NO_MEAN, np.isnan(bias) & enough, "rel_bias", "rel_bias_mcse")

    def or_infinite(mean: Array, signs: Any) -> Array:
        return np.where(signs != 0, np.inf * (1 if loss.relative else signs), mean) if np.any(signs) else mean

    risk = or_infinite(mean, infinite)
    if not loss.relative:
        result.explain(NO_VALUE, np.isnan(risk) & enough, *result.values)
    if loss is EXTRA_LOSSES["linex"]:
        # Its exponential overflows at an estimate that is finite.
        risk = np.where(overflows := np.isinf(risk) & (infinite == 0), np.nan, risk)
        result.explain(OVERFLOW, overflows & cells.defined, *result.values)
    record(loss.variable, risk, standard_error(mean, square, count), unstable != 0)
    if (baseline := cells.baseline) and loss.efficiency:
        itself = cells.group.estimator == cells.study.baseline
        _, base_infinite, base_unstable = (
            (sign, infinite, unstable) if itself else _diverging(baseline, base, result)
        )
        top = or_infinite(base, base_infinite)
        ratio = top / risk
        # The delta method: the ratio errs as the mean of (B - ratio × L) ÷ the mean of L.
        spread = base_square + ratio * ratio * square
        residual = spread - 2 * ratio * cross
        mcse = np.sqrt(np.where(residual < _NOISE * spread, 0.0, residual) / (count - 1)) / np.abs(mean)
        record(
            loss.efficiency,
            ratio,
            mcse,
            (infinite != 0) if itself else (unstable != 0) | (base_unstable != 0),
        )
        explain_ratio(result, loss.efficiency, top, risk)
    return found
