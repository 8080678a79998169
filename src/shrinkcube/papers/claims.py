"""A claim in words, as an inequality that each cell of a cube meets or fails.

Cubes can be larger than memory, so they are read in slabs, each a task for a worker. Claims about the same
values share one pass over them.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib import import_module
from typing import Any

import numpy as np
import xarray as xr

from shrinkcube.catalog import builtin
from shrinkcube.cluster.dispatch import Mapper, in_this_process
from shrinkcube.cube.blocks import index_blocks, least_block
from shrinkcube.levels import levels_text
from shrinkcube.papers import papers_of
from shrinkcube.papers.cubes import Cubes, LeftOut
from shrinkcube.papers.ranges import GRID, Range
from shrinkcube.sweep.fingerprint import WorkerCode
from shrinkcube.sweep.task import prepare_process

SLAB_CELLS = 3_000_000  # a test makes about ten temporary arrays of this size
LARGEST_SLAB = 3 * SLAB_CELLS


@dataclass(frozen=True)
class Inequality:
    """An inequality over cells. It holds where `high` is at least `low`, or above it if `strict`.

    A cell with NaN on either side, or outside `where`, is not counted. `wording` describes a failing cell,
    from {high}, {low} and the names in `extra`. The worst cell is that of least high/low if `ratio`, which
    needs positive values, and otherwise that of least high − low.
    """

    high: xr.DataArray | float
    low: xr.DataArray | float
    wording: str
    strict: bool = False
    ratio: bool = True
    where: xr.DataArray | None = None
    extra: Mapping[str, xr.DataArray] = field(default_factory=dict)


@dataclass(frozen=True)
class Claim:
    """A paper's claim. `test` gets a slab of each variable in `reads`, within `within` and uncut along `whole`.

    With an `anchor`, it also gets the first variable's greatest value there. Differences under the relative
    `tolerance` are ties: the default is ten times the accuracy of exact cubes.

    It is judged on each of its `ranges`, the paper's first. `note` says what we chose or repaired in reading it.
    """

    name: str
    source: str
    statement: str
    study: str
    reads: tuple[str, ...]
    test: Callable[..., Inequality]
    within: Mapping[str, Any] = field(default_factory=dict)
    whole: tuple[str, ...] = ()
    anchor: Mapping[str, Any] | None = None
    tolerance: float = 1e-7
    ranges: tuple[Range, ...] = (GRID,)
    note: str = ""

    def __reduce__(self) -> tuple[Any, ...]:
        """A paper's claim travels to a worker by name, since its test may be a lambda."""
        return _named, (self.study, self.name)


def claims_of(paper: str) -> list[Claim]:
    return import_module(f"shrinkcube.papers.{paper}.claims").CLAIMS


def _named(study: str, name: str) -> Claim:
    [paper] = papers_of([study])
    [claim] = (claim for claim in claims_of(paper) if (claim.study, claim.name) == (study, name))
    return claim


@dataclass
class ClaimCount:
    """A claim's count on one range. `ties` are cells that fail a strict inequality only by being equal."""

    claim: Claim
    range: str
    cells: int = 0
    holding: int = 0
    ties: int = 0
    worst_margin: float = math.inf
    worst_cell: dict[str, Any] = field(default_factory=dict)
    worst_text: str = ""
    left_out: str = ""
    beside: list["ClaimCount"] = field(default_factory=list)
    worst_slab: int = 0

    def add(self, part: "ClaimCount") -> None:
        """Add a slab's count. Of equally bad cells the first slab's is kept, in whatever order the slabs come."""
        self.cells += part.cells
        self.holding += part.holding
        self.ties += part.ties
        self.left_out = max(self.left_out, part.left_out)
        if (part.worst_margin, part.worst_slab) < (self.worst_margin, self.worst_slab):
            self.worst_margin, self.worst_slab = part.worst_margin, part.worst_slab
            self.worst_cell, self.worst_text = part.worst_cell, part.worst_text


def check_claims(
    claims: Sequence[Claim],
    cubes: Cubes,
    slab_cells: int = SLAB_CELLS,
    mapper: Mapper = in_this_process,
    code: WorkerCode | None = None,
) -> list[ClaimCount]:
    """Each claim's outcome on the first of its ranges that the run has, with any others `beside` it.

    `code` is what the mapper's workers must have installed.
    """
    by_claim: list[list[ClaimCount]] = []
    passes: list[_Pass] = []
    for claim in claims:
        by_claim.append([])
        selections = []
        for cells in claim.ranges:
            outcome = ClaimCount(claim, cells.words)
            try:
                wanted = _Pass(outcome, cells, cubes)
            except LeftOut as reason:
                outcome.left_out = str(reason)
            else:
                if wanted.selection in selections:  # in this run, the same cells as an earlier range
                    continue
                selections.append(wanted.selection)
                if not any(earlier.merge(wanted, slab_cells) for earlier in passes):
                    passes.append(wanted)
            by_claim[-1].append(outcome)
    slabs = (slab for at, merged in enumerate(passes) for slab in merged.slabs(slab_cells, at, code))
    for slab, parts in mapper(count_slab, slabs):
        for (outcome, _), part in zip(passes[slab.pass_number].checks, parts, strict=True):
            outcome.add(part)
    return [_first_judged(outcomes) for outcomes in by_claim]


def _first_judged(outcomes: list[ClaimCount]) -> ClaimCount:
    judged: dict[tuple[int, int], ClaimCount] = {}
    for outcome in outcomes:
        if outcome.cells and not outcome.left_out:
            # A range that adds no cell is not shown.
            judged.setdefault((outcome.cells, outcome.holding), outcome)
    if judged:
        first, *others = judged.values()
        return replace(first, beside=others)
    widest = outcomes[-1]
    return replace(widest, left_out=widest.left_out or "the grid has no defined cell that the claim is about")


@dataclass(frozen=True)
class _Slab:
    """A part of a pass's variables, not yet read, and the claims about it with their anchors."""

    pass_number: int
    number: int
    arrays: list[xr.DataArray]
    range: Range
    checks: list[tuple[Claim, list[float]]]
    code: WorkerCode | None


class _Pass:
    """One pass over some variables, for one claim or several."""

    def __init__(self, outcome: ClaimCount, cells: Range, cubes: Cubes) -> None:
        claim, self.range = outcome.claim, cells
        selected = [cells.select(cubes, claim.study, variable, claim.within) for variable in claim.reads]
        self.arrays = [array for array, _ in selected]
        if not all(complete for _, complete in selected):
            outcome.range += ", as far as this run has it"
        levels = [{name: x.values.tolist() for name, x in array.coords.items()} for array in self.arrays]
        self.selection = (claim.study, claim.reads, levels, cells.only)
        self.sizes = {dim: size for array in self.arrays for dim, size in array.sizes.items()}
        self.chunks = self.arrays[0].encoding.get("preferred_chunks", {})
        self.whole = set(claim.whole)
        if single := [factor for factor in claim.whole if self.sizes.get(factor, 2) < 2]:
            raise LeftOut(f"the claim compares levels of {single[0]}, and the grid has only one in its range")
        if math.prod(self.sizes.get(dim, 1) for dim in self.whole) > LARGEST_SLAB:
            raise LeftOut(f"the grid has over {LARGEST_SLAB:,} cells along {' and '.join(claim.whole)}")
        anchors = (
            [float(cubes.read(claim.study, claim.reads[0], **claim.anchor).max())] if claim.anchor else []
        )
        self.checks = [(outcome, anchors)]

    def merge(self, other: "_Pass", slab_cells: int) -> bool:
        """Check another pass's claims in this one, if it reads the same values and the slabs stay small enough."""
        whole = self.whole | other.whole
        if other.selection != self.selection:
            return False
        if (
            whole != self.whole
            and math.prod(least_block(self.sizes, self.chunks, whole).values()) > slab_cells
        ):
            return False
        self.whole = whole
        self.checks += other.checks
        return True

    def slabs(self, slab_cells: int, pass_number: int, code: WorkerCode | None) -> Iterator[_Slab]:
        checks = [(outcome.claim, anchors) for outcome, anchors in self.checks]
        for number, at in enumerate(index_blocks(self.sizes, self.chunks, self.whole, slab_cells)):
            arrays = [array.isel(at, missing_dims="ignore") for array in self.arrays]
            yield _Slab(pass_number, number, arrays, self.range, checks, code)


def count_slab(slab: _Slab) -> list[ClaimCount]:
    if slab.code:
        slab.code.require()
    prepare_process()
    values = [slab.range.masked(array.compute()) for array in slab.arrays]
    parts = []
    for claim, anchors in slab.checks:
        parts.append(part := ClaimCount(claim, slab.range.words, worst_slab=slab.number))
        try:
            with np.errstate(all="ignore"):
                _count(part, claim.test(*values, *anchors))
        except LeftOut as reason:
            part.left_out = str(reason)
    return parts


def _count(outcome: ClaimCount, comparison: Inequality) -> None:
    where = True if comparison.where is None else comparison.where
    parts = [xr.DataArray(part) for part in (comparison.high, comparison.low, where)]
    sizes = {dim: size for part in parts for dim, size in part.sizes.items()}
    high, low, where = (part.variable.set_dims(sizes).values for part in parts)
    margin = np.asarray(high / low - 1 if comparison.ratio else high - low)
    counted = ~np.isnan(margin) & where
    tolerance = outcome.claim.tolerance
    failing = counted & (margin <= tolerance if comparison.strict else margin < -tolerance)
    cells, failures = int(np.count_nonzero(counted)), int(np.count_nonzero(failing))
    outcome.cells, outcome.holding = cells, cells - failures
    if not failures:
        return
    outcome.ties = int(np.count_nonzero(failing & (margin >= -tolerance)))
    index = np.unravel_index(np.argmin(np.where(failing, margin, np.inf)), margin.shape)
    position = dict(zip(sizes, index, strict=True))
    at_worst = [part.isel(position, missing_dims="ignore") for part in parts]
    cell = {str(name): level.values[()] for part in at_worst for name, level in part.coords.items()}
    extra = {
        name: array.isel(position, missing_dims="ignore").item() for name, array in comparison.extra.items()
    }
    factors = builtin().study(outcome.claim.study).factors
    outcome.worst_margin = float(margin[index])
    outcome.worst_cell = {name: np.asarray(cell[name]).item() for name in factors if name in cell}
    failure = comparison.wording.format(high=f"{high[index]:.5g}", low=f"{low[index]:.5g}", **extra)
    outcome.worst_text = f"At {levels_text(outcome.worst_cell)}: {failure}."
