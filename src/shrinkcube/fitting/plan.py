"""Which of a study's functions are fits, in what order they run, and over which cells. No fit is called here."""

import inspect
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from shrinkcube.cube.fits import NOTES, index_dimension, note_array
from shrinkcube.cube.rows import Cell
from shrinkcube.cube.validity import MAX_CHUNK_CELLS, is_name
from shrinkcube.errors import UsageError
from shrinkcube.modelling.declared import Fit
from shrinkcube.modelling.factor import Levels
from shrinkcube.modelling.scope import Scope, arguments, place
from shrinkcube.modelling.study import REPLICATE, Study
from shrinkcube.risk.block import law_of
from shrinkcube.risk.diagnostics import reporting_errors
from shrinkcube.risk.streams import BLOCK

LONGEST_VECTOR = MAX_CHUNK_CELLS // BLOCK
# Where a vectorised function has factors that its law lacks, it is kept only up to so many chunks.
_MOST_CHUNKS = 4096


@dataclass(frozen=True)
class PlannedFit:
    name: str
    outputs: tuple[str, ...]
    dims: tuple[str, ...]
    vectorised: bool
    # Whether it is marked as a fit, or takes a whole sample. If not, it is a fit only if an argument proves a vector.
    is_certain: bool
    # Whether it is called only in the study's event. It is not if the event depends on it.
    in_event: bool
    # The other fits that its arguments, or that event, depend on.
    needs: tuple[str, ...]

    def cells(self, levels: Levels) -> Iterator[Cell]:
        return _cells(self.dims, levels)

    def samples(self, study: Study, levels: Levels, replicates: int) -> int:
        return study.variant.count({dim: levels[dim] for dim in self.dims}) * replicates

    def room(self, study: Study, levels: Levels, replicates: int, most: int) -> int:
        """How many numbers it may return for a sample, if a vectorised function is kept up to `most` in all."""
        chunks = self.samples(study, levels, -(-replicates // BLOCK))
        if chunks > _MOST_CHUNKS and set(self.dims) - set(study.fixed_factors):
            return 0
        return min(most // self.samples(study, levels, replicates) - 1, LONGEST_VECTOR)


def _cells(dims: tuple[str, ...], levels: Levels) -> Iterator[Cell]:
    return (dict(zip(dims, cell, strict=True)) for cell in product(*(levels[dim] for dim in dims)))


def scalars(cell: Cell) -> dict[str, Any]:
    """The levels as the engine gives them to a formula."""
    return {dim: np.str_(x) if isinstance(x, str) else np.float64(x) for dim, x in cell.items()}


def is_defined(study: Study, cell: Cell) -> bool:
    scope = Scope(study.formulas, scalars(cell))
    with np.errstate(all="ignore"), reporting_errors(study, study.estimators[study.baseline], scope.copy()):
        return not any(np.any(scope.call(rule.when)) for rule in study.undefined_in(cell))


def defined_cells(study: Study, dims: tuple[str, ...], levels: Levels) -> Iterator[Cell]:
    return (cell for cell in _cells(dims, levels) if is_defined(study, cell))


def _samples(study: Study, levels: Levels) -> set[str]:
    """The statistics that are whole samples, in the first cell that has laws."""
    dims = study.factors_of(study.law)
    try:
        cell = scalars(next(defined_cells(study, dims, levels)))
        with np.errstate(all="ignore"):
            return {
                name for name in study.law if law_of(study, name, cell, Scope(study.formulas, cell)).length
            }
    except Exception:
        return set()  # computing a cell reports the fault


def fit_of(study: Study, name: str) -> Fit:
    if name in study.fits:
        return study.fits[name]
    output = study.estimators[name].output if name in study.estimators else name
    return Fit(
        study.name, inspect.unwrap(study.formulas[output]), plugin=True, outputs=(output,), vectorised=True
    )


def planned_fits(study: Study, names: Iterable[str], levels: Levels) -> list[PlannedFit]:
    """The fits behind these formulas, each after those that it needs."""
    if not study.plugin:
        return []
    reached = study.reach([*names, *study.conditions])
    samples, event = _samples(study, levels), study.reach(study.conditions)
    # Draws are part of the format, so whatever they depend on is evaluated just as it is without stored fits.
    drawn_with = study.reach(study.law) - set(study.law)
    if any(study.statistics_of(arguments(law)) for law in study.law.values()):
        drawn_with |= event
    found = {}
    for fit in (fit for fit in study.fits.values() if reached.intersection(fit.outputs)):
        if drawn_with.intersection(fit.outputs):
            raise UsageError(
                f"{place(fit.function)}: the draws of {study.name} cannot depend on the fit {fit.name}"
            )
        if needed := _taken_names(study, fit.name, fit.outputs):
            raise UsageError(f"{study.name}: the fit {fit.name} needs the name {min(needed)}; choose another")
        found[fit.name] = fit.outputs

    def is_from_sample(name: str) -> bool:
        if name not in study.formulas or name in study.fit_outputs:
            return name in samples
        return any(map(is_from_sample, arguments(study.formulas[name])))

    for name in filter(is_name, study.formulas):
        if name not in study.fits and (
            name in study.estimators or name.removeprefix("log_") not in study.estimators
        ):
            outputs = fit_of(study, name).outputs
            wanted = outputs[0] in reached - drawn_with and is_from_sample(outputs[0])
            if wanted and not _taken_names(study, name, outputs):
                found[name] = outputs
    planned = []
    for name, outputs in found.items():
        in_event, taken = not event.intersection(outputs), arguments(study.formulas[outputs[0]])
        behind = study.reach([*taken, *(study.conditions if in_event else ())])
        planned.append(
            PlannedFit(
                name,
                outputs,
                study.factors_of([*outputs, *study.conditions]),
                vectorised=name not in study.fits,
                is_certain=name in study.fits or bool(samples.intersection(taken)),
                in_event=in_event,
                needs=tuple(sorted(other for other, own in found.items() if behind.intersection(own))),
            )
        )
    return sorted(planned, key=lambda fit: (len(fit.needs), fit.name))


def _taken_names(study: Study, fit: str, outputs: tuple[str, ...]) -> set[str]:
    """The names that the fit's stored arrays need, and that the study has given to something else."""
    needed = {REPLICATE, *(note_array(fit, note) for note in NOTES), *map(index_dimension, outputs)}
    return needed & {*study.factors, *study.law, *study.formulas}
