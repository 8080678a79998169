"""Try a plug-in on a few replicates before any job starts, so that a mistake in it is named at once."""

from shrinkcube.cube.rows import Layout
from shrinkcube.fitting.memory import FitOptions, fitted_in_memory
from shrinkcube.fitting.plan import defined_cells
from shrinkcube.risk.grid import compute_block
from shrinkcube.risk.groups import regrouped
from shrinkcube.sweep.plan import ChunkPlan, CubePlan
from shrinkcube.sweep.witness import law_diagonal

_REPLICATES = 100
_FITTED_REPLICATES = 2


def plugin_plans(plan: CubePlan) -> list[ChunkPlan]:
    """The chunk plans that run a plug-in's code, of whose speed nothing is known."""
    return [chunk_plan for chunk_plan in plan.chunk_plans if plan.uses_plugin(chunk_plan.group)]


def try_estimators(plan: CubePlan) -> None:
    """Compute the first cell of each of a plug-in's measures that uses no fit."""
    for chunk_plan in (own for own in plugin_plans(plan) if not own.fits):
        first = next(law_diagonal(plan.study, chunk_plan.levels, chunk_plan.levels, 1))
        compute_block(plan.study, chunk_plan.group, first, plan.replicates and _REPLICATES, plan.seed or 0)


def try_fits(plan: CubePlan) -> dict[str, Layout]:
    """Fit two samples of one cell, and compute the measures that use them. Gives the shape of each fit's results."""
    fits, study = plan.fits, plan.study
    assert fits
    names = [output for fit in fits.fits for output in fit.outputs]
    dims, numbers = study.factors_of(names), range(_FITTED_REPLICATES)
    chosen = {dim: (x,) for dim, x in next(defined_cells(study, dims, fits.levels), {}).items()}
    levels = next(law_diagonal(study, fits.levels | chosen, fits.levels, 1))
    options = FitOptions(isolated=True, fit_seconds=fits.fit_seconds)
    with fitted_in_memory(study, names, levels, fits.seed, len(numbers), options, numbers) as fitted:
        # A result that has failed both times does not show whether it is a vector.
        known = all(own.shows_lengths for own in fitted.fits.values())
        for chunk_plan in (own for own in plan.chunk_plans if own.fits and known):
            first = {dim: levels.get(dim, along[:1]) for dim, along in chunk_plan.levels.items()}
            compute_block(
                fitted.study, regrouped(fitted.study, chunk_plan.group), first, len(numbers), fits.seed
            )
        return {name: next(iter(own.layouts.values())) for name, own in fitted.fits.items()}
