"""Simulated bias, risk and efficiency of a block of cells, with Monte Carlo standard errors.

Draws are streamed in blocks and shared by every cell with the same law. Only running sums are kept.
"""

from typing import Any

import numpy as np

from shrinkcube.laws.base import Array, Continuous, Discrete
from shrinkcube.laws.sampled import Sampled
from shrinkcube.modelling.factor import Levels
from shrinkcube.modelling.study import Study
from shrinkcube.risk.block import BlockResult, LawCells, cells_by_law, empty_result, quiet_arithmetic
from shrinkcube.risk.exact.compute import NO_MEAN, NO_VALUE, OVERFLOW, explain_ratio
from shrinkcube.risk.exact.expectation import expectations
from shrinkcube.risk.exact.mixture import checked_values, component, is_mixture
from shrinkcube.risk.groups import VariableGroup
from shrinkcube.risk.measures import EXTRA_LOSSES, Square
from shrinkcube.risk.moments.probe import Probe
from shrinkcube.risk.moments.verdict import decide, is_bounded
from shrinkcube.risk.simulation.compiled import compiled_sums, compiles
from shrinkcube.risk.simulation.heavy_tails import heavy_tail_warnings
from shrinkcube.risk.simulation.small_errors import restore_small_errors
from shrinkcube.risk.simulation.tiled import tiled_sums
from shrinkcube.risk.streams import spans
from shrinkcube.risk.swallowed import swallowed_nans

MAX_REPLICATES = 10**9
# Long sums carry this much relative rounding, so a smaller variance counts as 0.
_NOISE = 1e-12
NO_VARIANCE = "no standard error exists: the simulated quantity has an infinite variance"
UNKNOWN_VARIANCE = "no standard error is given: whether the variance is finite cannot be told"
TOO_LARGE = "no standard error is given: its sums overflow"
TOO_FEW = "fewer than two replicates count: the study's event is too rare, or the fit fails too often"


def standard_error(mean: Any, mean_square: Any, count: Any) -> Array:
    """The standard error of a mean of `count` draws. A variance that is all rounding counts as 0."""
    variance = mean_square - mean * mean
    return np.sqrt(np.where(variance < _NOISE * mean_square, 0.0, variance) / (count - 1))


def block_sums(
    study: Study,
    group: VariableGroup,
    levels: Levels,
    seed: int,
    replicates: int,
    blocks: range,
    compiled: bool,
) -> Array:
    """The running sums of every cell over some of the blocks of draws, for `simulated_block` to finish."""
    sums = np.zeros((7, *(len(levels[dim]) for dim in group.dims)))
    with quiet_arithmetic():
        for cells in cells_by_law(study, group, levels, BlockResult({})):
            sums[:, *cells.index] = _sums(cells, seed, replicates, blocks, compiled)
    return sums


def _sums(cells: LawCells, seed: int, replicates: int, blocks: range, compiled: bool) -> Array:
    streams = cells.streams(seed)
    found = compiled_sums(cells, streams, replicates, blocks) if compiled and not streams.tallied else None
    return tiled_sums(cells, streams, replicates, blocks) if found is None else found


def simulated_block(
    study: Study,
    group: VariableGroup,
    levels: Levels,
    seed: int,
    replicates: int,
    compiled: bool | None = None,
    sums: Array | None = None,
) -> BlockResult:
    """The block's measures, from its `sums` over all the draws if those are known.

    A caller that has cut the block from a larger grid says whether that is `compiled`.
    """
    result, blocks = empty_result(group, levels, "simulated"), spans(replicates, 1)[0]
    compiled = compiles(study, group, levels, replicates) if compiled is None else compiled
    with quiet_arithmetic():
        for cells in cells_by_law(study, group, levels, result):
            own = _sums(cells, seed, replicates, blocks, compiled) if sums is None else sums[:, *cells.index]
            count = own[6] if cells.conditional else replicates
            found = _measures(cells, own[:6] / count, count, result)
            restore_small_errors(cells, own[:6] / count, count, found, seed, replicates)
            result.warnings |= swallowed_nans(cells, seed, replicates)
            for compared in filter(None, (cells, cells.baseline)):
                if not is_bounded(compared) and _has_unchecked_tail(compared):
                    result.warnings |= heavy_tail_warnings(compared, seed, replicates)
            for name, values in result.values.items():
                values[cells.index] = found[name]
    return result


def _checked_components(cells: LawCells) -> list[LawCells]:
    """The cells to check for divergence: these, or some of their components if they are a mixture."""
    laws = [*cells.laws.values()]
    if is_mixture(cells) and len(laws) == 2 and isinstance(laws[0], Continuous | Discrete):
        return [component(cells, value) for value in checked_values(cells)]
    return [cells]


def _has_unchecked_tail(cells: LawCells) -> bool:
    """Whether `decide` cannot follow some tail, such as that of a sampled law or of a mixture's first statistic."""
    first = next(iter(cells.laws.values()), None)
    if is_mixture(cells) and not (isinstance(first, Discrete) and not first.tails()):
        return True
    return any(Probe(part).draws_only for part in _checked_components(cells))


def _divergence_signs(cells: LawCells, mean: Array, result: BlockResult) -> list[Any]:
    """`Verdict.signs` for the error, the measure and its square, each in the shape of the cells."""
    if is_bounded(cells):
        return [np.float64(0)] * 3
    signs = np.zeros((3, int(cells.defined.sum())))
    for part in _checked_components(cells):
        found = _signs(part, mean, result)
        signs = np.where((signs == 0) | (signs == found), found, np.where(found == 0, signs, np.nan))
    if not signs.any():
        return [np.float64(0)] * 3
    filled = np.zeros((3, *cells.shape))
    filled[:, cells.defined] = signs
    return list(filled)


def _signs(cells: LawCells, mean: Array, result: BlockResult) -> Array:
    verdict = decide(cells, (0.5, 1, 2))
    result.warnings |= verdict.warnings
    finite = verdict.signs[1] == 0
    for cell in np.flatnonzero(finite & np.isinf(mean[cells.defined])):
        cause, point = verdict.evidence.obstacles.get(int(cell), ("", None))
        if point:
            verdict.refuse(int(cell), cause, point)
    integrable = not any(isinstance(law, Sampled) for law in cells.laws.values())
    if integrable and (spiked := finite & verdict.evidence.spiked).any() and not cells.subject.moments:
        # Only an integral can tell whether a spike that narrows without end holds a finite risk.
        expectations(cells.only(spiked), BlockResult({}))
    result.explain(UNKNOWN_VARIANCE, verdict.unsure, *(f"{name}_mcse" for name in cells.group.measures))
    return np.where(verdict.unsure, 1.0, verdict.signs)


def _measures(cells: LawCells, moments: Array, count: Any, result: BlockResult) -> dict[str, Any]:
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
    sign, infinite, no_variance = _divergence_signs(cells, mean, result)
    if isinstance(loss, Square):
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
    record(loss.variable, risk, standard_error(mean, square, count), no_variance != 0)
    if (baseline := cells.baseline) and loss.efficiency:
        itself = cells.group.estimator == cells.study.baseline
        signs = (sign, infinite, no_variance) if itself else _divergence_signs(baseline, base, result)
        _, base_infinite, base_no_variance = signs
        top = or_infinite(base, base_infinite)
        ratio = top / risk
        # The delta method: the ratio errs as the mean of (B - ratio × L) ÷ the mean of L.
        spread = base_square + ratio * ratio * square
        residual = spread - 2 * ratio * cross
        mcse = np.sqrt(np.where(residual < _NOISE * spread, 0.0, residual) / (count - 1)) / np.abs(mean)
        lacks_variance = (infinite != 0) if itself else (no_variance != 0) | (base_no_variance != 0)
        record(loss.efficiency, ratio, mcse, lacks_variance)
        explain_ratio(result, loss.efficiency, top, risk)
    return found
