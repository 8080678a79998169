"""Single replicates of a simulation, drawn again: by their numbers, or as those of greatest loss."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from shrinkcube.catalog import plugin_study
from shrinkcube.cube.runs import locate_fits
from shrinkcube.cube.stored import StoredCube
from shrinkcube.errors import UsageError, unknown_name
from shrinkcube.fitting.memory import FitOptions, InMemory, fitted_in_memory
from shrinkcube.fitting.plan import is_defined, scalars
from shrinkcube.fitting.recipe import recipe_of
from shrinkcube.fitting.shelf import Shelf
from shrinkcube.laws.base import Array
from shrinkcube.levels import level_list
from shrinkcube.modelling.factor import Levels
from shrinkcube.modelling.plugins import Plugin
from shrinkcube.modelling.scope import Scope
from shrinkcube.modelling.study import Study
from shrinkcube.modelling.variant import Variant
from shrinkcube.modelling.vectors import components, is_packed, unpacked
from shrinkcube.risk.block import BlockResult, LawCells, cells_by_law, law_of, quiet_arithmetic
from shrinkcube.risk.diagnostics import EstimatorError, describe_cell, evaluated
from shrinkcube.risk.grid import check_simulation, losses_named_by, require_one_cell, resolve_levels
from shrinkcube.risk.groups import VariableGroup, formulas_of, regrouped, variable_groups
from shrinkcube.risk.measures import COUNTED
from shrinkcube.risk.streams import BLOCK, Streams
from shrinkcube.sweep.task import reading_stored

if TYPE_CHECKING:
    import xarray as xr

MOST_REPLAYED = 10_000


@dataclass(frozen=True)
class Replay:
    cell: dict[str, Any]
    numbers: list[int]
    # The statistics, the truth and the estimates, with a row a replicate, and for vectors a column a component.
    values: dict[str, Array]
    # Whether each is in the event on which the study's risks are conditional.
    in_event: np.ndarray
    # The estimators that were left out, each with the factors that still need a level.
    left_out: dict[str, list[str]]
    losses: Array | None = None
    # For each replicate: how its fits failed, with the traceback of a call that was made now, and what they warned of.
    messages: list[list[str]] = field(default_factory=list)

    def dataset(self, study: Study, replicates: int, seed: int) -> "xr.Dataset":
        """The values along `replicate`. Estimates and intervals have the attributes that their pictures need."""
        import xarray as xr

        kinds = {
            x.name: {"estimate": f"{x.name} (oracle)" if x.oracle else x.name}
            for x in study.estimators.values()
        }
        kinds |= {
            name: {"interval": f"{x.function.__name__} of {x.estimator}"}
            for name, x in study.intervals.items()
        }
        about = {"in_event": self.in_event, **({} if self.losses is None else {"loss": self.losses})}
        return xr.Dataset(
            {
                key: (("replicate", f"{key}_index")[: x.ndim], x, kinds.get(key))
                for key, x in self.values.items()
            },
            {
                "replicate": self.numbers,
                **{key: ("replicate", x) for key, x in about.items() if key not in self.values},
            },
            {"study": study.name, "replicates": int(replicates), "seed": int(seed), **self.cell},
        )


def _one_cell(study: Study, group: VariableGroup, levels: Levels) -> tuple[LawCells, dict[str, Any]]:
    result = BlockResult({"": np.empty([1] * len(group.dims))})
    for cells in cells_by_law(study, group, levels, result):
        return cells, {**cells.fixed, **{name: x[0] for name, x in cells.axes.items()}}
    raise UsageError(f"this cell is undefined: {min(result.reasons[''])}")


def replay_replicates(
    study: Study,
    given: dict[str, Any],
    numbers: Sequence[int],
    replicates: int,
    seed: int,
    fitting: FitOptions,
) -> Replay:
    """Draw again the replicates with these `numbers`, from 0. A sampler's draws can depend on `replicates`."""
    check_simulation(replicates, seed)
    if not 1 <= len(numbers) <= MOST_REPLAYED:
        raise UsageError(f"replay takes from 1 to {MOST_REPLAYED:,} replicates, not {len(numbers):,}")
    for number in numbers:
        if not (0 <= number < replicates and number == int(number)):
            raise UsageError(
                f"there is no replicate {number}: they are numbered from 0 to {replicates - 1:,.0f}"
            )
    numbers, levels = [int(number) for number in numbers], resolve_levels(study, given)
    needed = [*study.law, *study.conditions, "truth"]
    require_one_cell(levels, [*study.factors_of(needed), *given])
    lacking = {name: [x for x in study.factors_of([name]) if len(levels[x]) > 1] for name in study.estimators}
    estimators = [study.estimators[name] for name, factors in lacking.items() if not factors]
    results = [x for x in study.fit_outputs if all(len(levels[dim]) == 1 for dim in study.factors_of([x]))]
    intervals = [x for x in study.intervals if all(len(levels[dim]) == 1 for dim in study.factors_of([x]))]
    names = [*results, *(estimator.name for estimator in estimators), *intervals]
    dims, statistics = study.factors_of([*needed, *names]), list(study.law)
    with _fitted(study, names, levels, seed, replicates, fitting, numbers) as fitted, quiet_arithmetic():
        study = fitted.study
        group = VariableGroup(study.baseline, (COUNTED.variable,), dims, tuple(study.law), COUNTED.variable)
        cells, factors = _one_cell(study, group, levels)
        streams, rows = cells.streams(int(seed)), {}
        for block in sorted({number // BLOCK for number in numbers}):
            for drawn, draws in streams.numbered(block, int(replicates)):
                for row in np.flatnonzero(np.isin(drawn, numbers)):
                    rows[drawn[row]] = {name: x[row : row + 1].copy() for name, x in draws.items()}
        draws = {name: np.concatenate([rows[number][name] for number in numbers]) for name in study.law}
        in_event = streams.in_event(draws)
        values: dict[str, Array] = {}
        for name, x in ((name, unpacked(draws[name])) for name in statistics):
            values |= {f"{name}_{column}": x[column].astype(float) for column in x.dtype.names or ()} or {
                name: x
            }
        # Outside the event an estimator need not even be defined.
        counted = {**factors, **{name: x[in_event] for name, x in draws.items()}}
        truth = np.asarray(study.evaluate("truth", **factors), float)
        values["truth"] = np.broadcast_to(truth, (len(numbers), *truth.shape))
        for name in results:
            values[name] = _fill_rows(
                Scope(study.formulas, factors | draws)[name], np.ones(len(numbers), bool)
            )
        # A result that has failed in all of these replicates does not show whether it is a vector.
        excused = [] if all(x.shows_lengths for x in fitted.fits.values()) else [EstimatorError]
        for name in names[len(results) :]:
            values[name] = np.full(len(numbers), np.nan)
            with suppress(*excused):
                values[name] = (
                    _fill_rows(_value(study, name, counted), in_event) if in_event.any() else values[name]
                )
        messages = [fitted.messages_of_replicate(number) for number in numbers]
    left_out = {
        name: [f"{x} (such as {level_list(levels[x][:3])})" for x in of] for name, of in lacking.items() if of
    }
    return Replay({dim: levels[dim][0] for dim in dims}, numbers, values, in_event, left_out, None, messages)


def _value(study: Study, name: str, values: dict[str, Any]) -> Any:
    """An estimate, or the ends of an interval."""
    return evaluated(study, study.intervals.get(name) or study.estimators[name], values)[name]


def stored_replicates(
    cube: StoredCube,
    fits: StoredCube | None,
    plugins: tuple[Plugin, ...],
    cell: dict[str, Any],
    estimators: Sequence[str],
) -> "xr.Dataset":
    """The estimates and intervals of a simulated cube's first replicates in one cell. They read its stored fits."""
    seed, replicates = cube.attrs["seed"], cube.attrs["replicates"]
    study = plugin_study(plugins, cube.attrs["study"], Variant.of(cube.asked))
    study = reading_stored(study, fits.address) if fits else study
    names = [*estimators, *(name for name, part in study.intervals.items() if part.estimator in estimators)]
    dims = {name: study.factors_of([name, *study.conditions, "truth"]) for name in names}
    defined = [name for name in names if is_defined(study, {dim: cell[dim] for dim in dims[name]})]
    factors, numbers, pieces = scalars(cell), list[int](), {name: list[Array]() for name in defined}
    # Whole blocks, since a sampler's draws can depend on how many it is asked for.
    blocks = range(min(-(-replicates // BLOCK), MOST_REPLAYED // BLOCK) if defined else 0)
    with quiet_arithmetic():
        scope, statistics = Scope(study.formulas, factors), study.statistics_of([*defined, *study.conditions])
        laws = {name: law_of(study, name, factors, scope) for name in statistics if defined}
        streams = Streams(study, study.estimators[study.baseline], factors, laws, seed, check=False)
        for drawn, draws in streams.counted(replicates, blocks):
            numbers += drawn.tolist()
            for name in defined:
                pieces[name].append(
                    _fill_rows(_value(study, name, factors | draws), np.ones(len(drawn), bool))
                )
        truth = components(scope["truth"]).flat[0] if numbers else np.nan
    values = {name: np.concatenate(pieces.get(name) or [np.full(len(numbers), np.nan)]) for name in names}
    shown = {dim: cell[dim] for dim in study.factors_of([*names, "truth"])}
    replay = Replay(
        shown, numbers, {"truth": np.full(len(numbers), truth), **values}, np.ones(len(numbers), bool), {}
    )
    return replay.dataset(study, replicates, seed)


def stored_fits(
    results: str | Path | None, study: Study, plugins: Sequence[str | Path], seed: int
) -> Shelf | None:
    """The study's fits in these results, if results are named. They must be of this code and seed."""
    if results is None:
        return None
    cube = locate_fits(results, study.name)
    sources = tuple(map(Plugin.read, [plugins] if isinstance(plugins, str | Path) else plugins))
    recipes = defaultdict[str, str](str)
    for name in cube.estimators:
        stored = cube.attributes(name)
        recipes[name] = stored["recipe"]
        known = name in (*study.fits, *study.formulas)
        parts = recipe_of(study, name, sources, seed, np.__version__) if known else None
        # What its functions read is seen only in a run. The check of a few replicates stands in for that.
        if not parts or any(stored.get("ingredients", {}).get(key) != parts[key] for key in ("code", "seed")):
            raise UsageError(
                f"{cube.folder} holds the fit {name} of other code, or of another seed than {seed}; "
                "give the plug-in and the seed of that run, or leave out the results to fit again"
            )
    return Shelf(cube, recipes)


def _fitted(
    study: Study,
    names: list[str],
    levels: Levels,
    seed: int,
    replicates: int,
    fitting: FitOptions,
    only: list[int] | None = None,
) -> AbstractContextManager[InMemory]:
    """A replay evaluates a vectorised function once a sample anyway, so it is looked up only if it is stored."""
    if not (study.fits or fitting.earlier):
        return nullcontext(InMemory(study, {}, levels))
    return fitted_in_memory(study, names, levels, int(seed), int(replicates), fitting, only)


def _fill_rows(value: Any, where: np.ndarray) -> Array:
    columns = components(value)
    filled = np.full((len(where), columns.shape[-1]), np.nan)
    filled[where] = columns
    return filled if is_packed(value) or isinstance(value, tuple) else filled[:, 0]


def greatest_losses(
    study: Study,
    given: dict[str, Any],
    estimator: str,
    measure: str | None,
    top: int,
    replicates: int,
    seed: int,
    fitting: FitOptions,
) -> tuple[list[int], Array]:
    """The numbers of the replicates in which a measure of the estimator is greatest, and its values there."""
    check_simulation(replicates, seed)
    if not (1 <= top <= MOST_REPLAYED and top == int(top)):
        raise UsageError(f"top must be a whole number from 1 to {MOST_REPLAYED:,}, not {top}")
    groups = variable_groups(study, estimator, "simulated", losses_named_by(given))
    by_name = {group.mean: group for group in reversed(groups)}
    if measure is not None and measure not in by_name:
        raise UsageError(unknown_name("measure", measure, by_name))
    group, levels = by_name[measure or groups[0].mean], resolve_levels(study, given)
    require_one_cell(levels, group.dims)
    numbers, losses = np.zeros(0, dtype=int), np.zeros(0)
    with (
        _fitted(study, formulas_of(study, group), levels, seed, replicates, fitting) as fitted,
        quiet_arithmetic(),
    ):
        cells, factors = _one_cell(fitted.study, regrouped(fitted.study, group), levels)
        for drawn, draws in cells.streams(int(seed)).counted(int(replicates)):
            argument, counts, _ = cells.evaluate({**factors, **draws})
            found, counts = (np.broadcast_to(x, drawn.shape) for x in (cells.mean.of(argument), counts))
            cells.refuse_nan({**factors, **draws}, np.isnan(found))
            numbers, losses = np.r_[numbers, drawn[counts]], np.r_[losses, found[counts]]
            kept = np.argsort(-losses, kind="stable")[: int(top)]
            numbers, losses = numbers[kept], losses[kept]
    if not len(numbers):
        raise UsageError(
            f"no replicate counts at {describe_cell(factors)}: none is in the study's event and has a fit"
        )
    return numbers.tolist(), losses
