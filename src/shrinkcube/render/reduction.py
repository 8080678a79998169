"""The worst, best or mean value over some factors' levels, and the worst and best cells of a whole cube.

Both read a few chunks at a time, so memory does not grow with the cube. Undefined cells are left out, and a note
says so. So is a level at which the estimator is an oracle, since what it gains there cannot be had from data.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from shrinkcube.cube.blocks import block_cuts
from shrinkcube.cube.kinds import BIAS, EFFICIENCY, kind_of
from shrinkcube.errors import UsageError, unknown_name
from shrinkcube.levels import levels_text
from shrinkcube.render.best import SCORES, usable_cells
from shrinkcube.render.comparison import values_and_errors, with_errors
from shrinkcube.render.labels import listed, why_undefined

# In the order in which they are taken. The best of the worst is what can be guaranteed by choosing a level.
WAYS = MEAN, WORST, LEAST, GREATEST, BEST = "mean", "worst", "least", "greatest", "best"
MAX_VALUES = 4_000_000
_CHUNKS_A_BLOCK, _CELLS_A_BLOCK = 4, 2**19

# By factor: one of WAYS.
Over = Mapping[str, str]
# Told what share of its variable each block is, once that is read. It may raise, to stop the reading.
Progress = Callable[[float], None]
_Cut = dict[Any, slice]


def ends_of(attrs: Mapping[str, Any], measure: str) -> tuple[str, str]:
    """The words for a measure's two extremes. Of a coverage or a width, say, only its user knows which is worse."""
    return (WORST, BEST) if kind_of(attrs, measure) in SCORES else (LEAST, GREATEST)


def _scores(values: np.ndarray, way: str, kind: str) -> np.ndarray:
    """Least at the extreme that `way` names. Only an undefined value scores infinity."""
    scores = SCORES[kind](values) if way in (WORST, BEST) else values
    scores = np.minimum(-scores if way in (WORST, GREATEST) else scores, np.finfo(float).max)
    return np.where(np.isnan(scores), np.inf, scores)


def _blocks(array: xr.DataArray, dims: Sequence[Any]) -> Iterator[_Cut]:
    """Cuts along these dimensions, of blocks that hold a few whole chunks."""
    chunks = array.encoding.get("preferred_chunks", {})
    in_chunk = math.prod(min(size, chunks.get(dim, size)) for dim, size in array.sizes.items())
    cuts = block_cuts(array.sizes, chunks, (), min(_CHUNKS_A_BLOCK * in_chunk, _CELLS_A_BLOCK))
    return (dict(zip(dims, block, strict=True)) for block in itertools.product(*map(cuts.__getitem__, dims)))


class _Reduction:
    """One measure's reduction. Its arrays stack the values, their errors, and their places among the levels."""

    def __init__(self, data: xr.Dataset, measure: str, over: Over, progress: Progress) -> None:
        self.data, self.measure, self.progress = with_errors(data, [measure]), measure, progress
        self.array = array = data[measure]
        self.kept = [dim for dim in array.dims if dim not in over]
        # The outermost first. Each stage is one axis of a block, and takes away the last.
        stages = {way: [dim for dim in array.dims if over.get(str(dim)) == way] for way in reversed(WAYS)}
        self.stages = [(way, dims) for way, dims in stages.items() if dims]
        self.placed = [dim for dim in array.dims if dim in over and dim not in stages[MEAN]]
        self.left_out = False

    def _read(self, cut: _Cut) -> np.ndarray:
        order = [*self.kept, *(dim for _, dims in self.stages for dim in dims)]
        block = self.data.isel(cut).compute().transpose(*order)
        stack = np.zeros((3, *block[self.measure].shape))
        stack[0], stack[1] = block[self.measure].values, np.asarray(block.get(f"{self.measure}_mcse", 0))
        places = xr.Variable((), 0)
        for dim in self.placed:
            size = self.array.sizes[dim]
            places = places * size + xr.Variable([dim], np.arange(size)[cut[dim]])
        stack[2] = places.set_dims(order).values
        self.left_out = self.left_out or bool((block[self.measure].isnull() & listed(block)).any())
        self.progress(stack[0].size / self.array.size)
        lengths = [math.prod(block.sizes[dim] for dim in dims) for _, dims in self.stages]
        return stack.reshape(*stack.shape[: 1 + len(self.kept)], *lengths)

    def _extreme(self, stack: np.ndarray, way: str) -> np.ndarray:
        scores = _scores(stack[0], way, kind_of(self.data.attrs, self.measure))
        return np.take_along_axis(stack, scores.argmin(axis=-1)[None, ..., None], axis=-1)[..., 0]

    def _fold(self, stages: Sequence[tuple[str, list[Any]]], cut: _Cut) -> np.ndarray:
        if not stages:
            return self._read(cut)
        (way, dims), total = stages[0], None
        for own in _blocks(self.array, dims):
            stack = self._fold(stages[1:], cut | own)
            if way == MEAN:
                places, stack[2] = stack[2, ..., 0].copy(), 1
                part = stack.sum(axis=-1, where=~np.isnan(stack[0]))
                total = part if total is None else total + part
            else:
                part = self._extreme(stack, way)
                total = part if total is None else self._extreme(np.stack([total, part], axis=-1), way)
        assert total is not None
        return np.stack([*(total[:2] / total[2]), places]) if way == MEAN else total

    def variables(self) -> dict[str, xr.Variable]:
        """The measure, its error if it has one, and in words the levels at which each extreme is."""
        found = np.empty((3, *(self.array.sizes[dim] for dim in self.kept)))
        with np.errstate(invalid="ignore"):
            for cut in _blocks(self.array, self.kept):
                found[:, *cut.values()] = self._fold(self.stages, cut)
        attrs = self.array.attrs | {"reduction": self._notes()}
        variables = {
            str(name): xr.Variable(self.kept, values, attrs if name == self.measure else variable.attrs)
            for (name, variable), values in zip(self.data.items(), found, strict=False)
        }
        if self.placed:
            places, inverse = np.unique(found[2].astype(int), return_inverse=True)
            indices = np.unravel_index(places, [self.array.sizes[dim] for dim in self.placed])
            levels = [self.array[dim].values[i].tolist() for dim, i in zip(self.placed, indices, strict=True)]
            cells = [dict(zip(map(str, self.placed), at, strict=True)) for at in zip(*levels, strict=True)]
            texts = np.array([levels_text(cell, 10) for cell in cells], object)[inverse]
            texts = np.where(np.isnan(found[0]), "", np.asarray(texts, object).reshape(found[0].shape))
            variables[f"{self.measure} at"] = xr.Variable(self.kept, texts)
        dims = [dim for dim in self.array.dims if dim not in self.kept]
        return {
            name: x.set_dims([*dims, *x.dims]).transpose(*self.array.dims) for name, x in variables.items()
        }

    def _notes(self) -> list[str]:
        kind, ways = kind_of(self.data.attrs, self.measure), dict(self.stages)
        simulated, reasons = f"{self.measure}_mcse" in self.data, why_undefined(self.array)
        name = self.data.attrs.get("estimator", "the estimator")
        notes = {
            "The worst bias is the farthest from 0, and the best the nearest.": kind == BIAS
            and (WORST in ways or BEST in ways),
            "The best level is chosen anew for each value, as if the error of the guess were known.": BEST
            in ways
            and any(self.array.sizes[x] > 1 for x in self.kept if x in self.data.attrs.get("guess_axes", ())),
            "A mean weighs all the levels equally.": MEAN in ways,
            "In a mean of efficiencies, a few large gains can hide many losses.": MEAN in ways
            and kind == EFFICIENCY,
            "The standard error of a mean is an upper bound, since cells share their draws.": MEAN in ways
            and simulated,
            "An extreme of simulated values tends to overshoot the true one, and its standard error is that "
            "of its own cell.": bool(self.placed) and simulated,
            f"Undefined cells of {name} are left out{reasons and f' ({reasons})'}.": self.left_out,
        }
        return [note for note, applies in notes.items() if applies]


def check_over(over: Over, datasets: Sequence[xr.Dataset], measures: Sequence[str]) -> None:
    """Refuse a factor that none of the measures depends on, and a way that one of them does not have."""
    pairs = [(data, measure) for data in datasets for measure in measures if measure in data]
    factors = dict.fromkeys(str(dim) for data, measure in pairs for dim in data[measure].dims)
    for name, way in over.items():
        if name not in factors:
            raise UsageError(unknown_name("factor", name, factors) + " The measure depends on no other.")
        if way not in WAYS:
            raise UsageError(f"over {name}: " + unknown_name("way", way, WAYS))
        for data, measure in pairs if way in (WORST, BEST) else ():
            if way not in ends_of(data.attrs, measure):
                raise UsageError(
                    f"{measure} is no risk, bias or efficiency, so it is not known which value is the {way}; "
                    f"ask for the {LEAST} or the {GREATEST} over {name}"
                )


def over_text(over: Over) -> str:
    """A reduction in words, as in "the best over k of the worst over r, c"."""
    factors = {way: [name for name in over if over[name] == way] for way in reversed(WAYS)}
    return " of ".join(f"the {way} over {', '.join(names)}" for way, names in factors.items() if names)


def reduced(
    data: xr.Dataset, measures: Sequence[str], over: Over, progress: Progress = lambda share: None
) -> xr.Dataset:
    """One estimator's measures in memory, where each factor of `over` has one level left, such as "worst of 10".

    Beside an extreme stands the variable "MEASURE at", which names the levels that it is found at.
    """
    attrs: dict[str, Any] = {**data.attrs, "over": dict(over)}
    data = with_errors(data, measures)
    notes, oracle_levels = [f"Each value is {over_text(over)}."], dict(attrs.get("oracle_levels") or {})
    for dim in [dim for dim in oracle_levels if dim in over and dim in data.dims]:
        level = oracle_levels.pop(dim)
        if not (usable := np.flatnonzero(data[dim].values != level)).size:
            attrs["oracle"] = True
        elif usable.size < data.sizes[dim]:
            data = data.isel({dim: usable})
            notes.append(f"{attrs['estimator']} needs the truth at {dim} = {level}, which is left out.")
    if (count := math.prod(size for dim, size in data.sizes.items() if dim not in over)) > MAX_VALUES:
        raise UsageError(f"{count:,} values is past the limit of {MAX_VALUES:,}; pick fewer levels")
    variables: dict[str, xr.Variable] = {}
    for measure in (name for name in measures if name in data):
        variables |= _Reduction(data, measure, over, progress).variables()
        variables[measure].attrs["reduction"][:0] = notes
    coords = {name: coord.variable for name, coord in data.coords.items()}
    for dim in (dim for dim in over if data.sizes.get(dim, 1) > 1):
        coords[dim] = xr.Variable([dim], np.array([f"{over[dim]} of {data.sizes[dim]}"], object))
    rows = [{name: level for name, level in row.items() if name not in over} for row in attrs.get("rows", ())]
    return xr.Dataset(variables, coords, attrs | {"oracle_levels": oracle_levels, "rows": rows})


@dataclass(frozen=True)
class Extreme:
    """A cell at one end of a measure. Cells in which the estimator is an `oracle` are ranked apart."""

    way: str
    oracle: bool
    cell: dict[str, Any]
    value: float
    # The Monte Carlo standard error, if the value is simulated.
    error: float | None


def extremes(data: xr.Dataset, measure: str, progress: Progress = lambda share: None) -> list[Extreme]:
    """The worst and best cells of one estimator's measure, or the least and greatest, in one reading."""
    array, kind, ends = data[measure], kind_of(data.attrs, measure), ends_of(data.attrs, measure)
    found: dict[tuple[bool, str], tuple[float, dict[Any, int]]] = {}
    for cut in _blocks(array, array.dims):
        block = data[[measure]].isel(cut).compute()
        usable = usable_cells(block, measure).values
        for way in ends:
            scores = _scores(block[measure].values, way, kind)
            for oracle in (False, True):
                own = np.where(usable != oracle, scores, np.inf)
                at = np.unravel_index(own.argmin(), own.shape)
                if own[at] < found.get((oracle, way), (np.inf,))[0]:
                    index = {dim: cut[dim].start + i for dim, i in zip(array.dims, at, strict=True)}
                    found[oracle, way] = own[at], index
        progress(usable.size / array.size)
    cells = []
    for oracle, way in (key for key in itertools.product((False, True), ends) if key in found):
        part = with_errors(data, [measure]).isel(found[oracle, way][1])
        values, errors = values_and_errors(part, measure)
        cell = {str(name): level.item() for name, level in part.coords.items()}
        cell = {dim: cell[dim] for dim in map(str, array.dims)}
        cells.append(Extreme(way, oracle, cell, values.item(), None if errors is None else errors.item()))
    return cells
