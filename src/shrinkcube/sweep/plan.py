"""What a cube holds, and how its variables are cut into chunks. A plan depends on the config alone."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from shrinkcube.catalog import with_plugins
from shrinkcube.cube.fits import values_digest
from shrinkcube.cube.format import FORMAT_VERSION, digest_of
from shrinkcube.cube.stored import StoredCube
from shrinkcube.errors import UsageError
from shrinkcube.laws.base import Discrete, Law
from shrinkcube.laws.from_scipy import as_law
from shrinkcube.laws.standard import Gamma
from shrinkcube.modelling.factor import Levels
from shrinkcube.modelling.plugins import Plugin
from shrinkcube.modelling.scope import Scope, arguments
from shrinkcube.modelling.study import Study
from shrinkcube.modelling.variant import Variant
from shrinkcube.risk.groups import MEDIANS, VariableGroup, formulas_of, variable_groups
from shrinkcube.risk.measures import SQUARED
from shrinkcube.risk.simulation.compiled import compiles
from shrinkcube.risk.streams import BLOCK, is_tallied
from shrinkcube.sources import code_digest
from shrinkcube.sweep.fingerprint import BUILD_CODE, code_fingerprint, numerical_versions
from shrinkcube.sweep.fit_plan import FitsPlan, plan_fits
from shrinkcube.sweep.task import CellBlock, Witnessed

MAX_CELLS = 100_000_000_000
# 2 MB a variable: large enough for an object store, and little to fetch for one curve.
CHUNK_CELLS = 2**18
# A task should dwarf the scheduler's 2 ms, yet lose little when it is killed.
CHUNK_SECONDS = 1.0
# Past this many chunks a variable, tasks grow longer in place of more numerous.
MANY_CHUNKS = 4096
# A chunk of one law is not cut to less than this many times the cost of its draws.
_DRAWS_A_CHUNK = 20
# Stored bytes a value, as measured on the built-in studies and rounded up.
_BYTES_A_VALUE = {"exact": 7, "simulated": 4}

Index = tuple[int, ...]


@dataclass(frozen=True)
class ChunkPlan:
    """One variable group of one estimator: its levels, its chunks, and the hash of how its values are made."""

    group: VariableGroup
    levels: Levels
    chunks: tuple[int, ...]
    recipe: str  # a hash of the code, libraries, seed and replicates; the same for any grid
    seconds: float  # a rough cost of the whole
    # In a simulation: the tasks among which a chunk's replicates are shared, and whether its loop is compiled.
    spans: int = 1
    compiled: bool | None = None
    # The fits that it may read and, once they are stored, a hash of their values.
    fits: tuple[str, ...] = ()
    fit_values: str = ""
    # While its cube is built: the witness of its plug-in's functions, if it has any.
    witness: float | None = None

    @property
    def stored_recipe(self) -> str:
        return digest_of([self.recipe, self.fit_values]) if self.fit_values else self.recipe

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.levels.values()))

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(-(-size // chunk) for size, chunk in zip(self.shape, self.chunks, strict=True))

    @cached_property
    def fingerprint(self) -> str:
        return digest_of([self.stored_recipe, self.levels, self.chunks, self.spans, self.compiled])

    def indices(self) -> Iterator[Index]:
        return product(*map(range, self.counts))

    def ranges(self, index: Index) -> list[range]:
        return [
            range(i * c, min(i * c + c, n)) for i, c, n in zip(index, self.chunks, self.shape, strict=True)
        ]

    def levels_at(self, index: Index) -> Levels:
        return {
            d: self.levels[d][r.start : r.stop] for d, r in zip(self.levels, self.ranges(index), strict=True)
        }


@dataclass(frozen=True)
class CubePlan:
    study: Study
    method: str
    config: dict[str, Any]  # a resolved config for this cube alone
    plugins: tuple[Plugin, ...]
    chunk_plans: tuple[ChunkPlan, ...]
    fits: FitsPlan | None = None
    stored_fits: StoredCube | None = None
    # With a stated precision, the plan is made for the most replicates, and gives its fingerprint to the one that
    # is made for as many as prove enough.
    precision: float | None = None
    given_fingerprint: str = ""

    def with_replicates(self, replicates: int) -> "CubePlan":
        asked = self.config["studies"][self.study.name] | {"replicates": replicates}
        config = self.config | {"studies": {self.study.name: asked}}
        return plan_cube(config, self.plugins, self.study.name, self.method)

    def settled(self, replicates: int) -> "CubePlan":
        """The plan, once it is known how many replicates its precision takes. Without one, it is the same."""
        if not self.precision:
            return self
        plan = self.with_replicates(replicates)
        fits = plan.fits and self.fits and replace(plan.fits, given_fingerprint=self.fits.fingerprint)
        return replace(plan, fits=fits, precision=self.precision, given_fingerprint=self.fingerprint)

    def reading(self, fits: StoredCube) -> "CubePlan":
        """The plan with its stored fits. It reuses only chunks that were computed from the very same values."""
        plans = [
            replace(x, fit_values=values_digest(fits, x.fits)) if x.fits else x for x in self.chunk_plans
        ]
        return replace(self, chunk_plans=tuple(plans), stored_fits=fits)

    @property
    def seed(self) -> int | None:
        return self.config.get("seed")

    @property
    def replicates(self) -> int | None:
        return self.config["studies"][self.study.name].get("replicates")

    @cached_property
    def fingerprint(self) -> str:
        if self.given_fingerprint:
            return self.given_fingerprint
        sources = [[plugin.name, plugin.source, plugin.record()] for plugin in self.plugins]
        # Docstrings change no value, but the cube quotes them.
        words = [function.doc for function in self.study.functions]
        chunks = [replace(plan, fit_values="").fingerprint for plan in self.chunk_plans]
        fits = self.fits and self.fits.fingerprint
        return digest_of(
            [FORMAT_VERSION, chunks, sources, words, fits, self.precision, code_digest(BUILD_CODE)]
        )

    def uses_plugin(self, group: VariableGroup) -> bool:
        estimator = self.study.estimators[group.estimator]
        return estimator.measures.get(group.mean, estimator).plugin

    def witness(self, chunk_plan: ChunkPlan, levels: Levels | None = None) -> Witnessed | None:
        """What the witness of a variable group is computed from, on its grid or another; None without a plug-in."""
        if not self.uses_plugin(chunk_plan.group):
            return None
        fits = self.stored_fits.address if self.stored_fits and chunk_plan.fits else None
        grid = tuple((levels or chunk_plan.levels).items())
        return Witnessed(
            self.study.name,
            self.plugins,
            chunk_plan.group,
            grid,
            self.seed,
            self.replicates,
            fits,
            self.study.variant,
        )

    def cells_at(self, chunk_plan: ChunkPlan, index: Index) -> CellBlock:
        return CellBlock(
            self.study.name,
            self.plugins,
            chunk_plan.group,
            chunk_plan.levels_at(index),
            self.seed,
            self.replicates,
            chunk_plan.compiled,
            chunk_plan.spans,
            self.stored_fits.address if self.stored_fits and chunk_plan.fits else None,
            chunk_plan.witness,
            self.study.variant,
        )

    def plans_of(self, estimator: str) -> list[ChunkPlan]:
        return [plan for plan in self.chunk_plans if plan.group.estimator == estimator]

    def levels_by_measure(self, estimator: str) -> dict[str, Levels]:
        """The levels over which each of an estimator's measures is stored; empty if the cube lacks it."""
        return {measure: plan.levels for plan in self.plans_of(estimator) for measure in plan.group.measures}

    @property
    def seconds(self) -> float:
        """A rough cost of the whole cube on one core."""
        return sum(plan.seconds for plan in self.chunk_plans)

    @property
    def cells(self) -> int:
        return sum(self._counts)

    @property
    def grid_cells(self) -> int:
        """The number of cells of the estimator with the most factors."""
        return max(self._counts)

    @property
    def _counts(self) -> list[int]:
        return [
            self.study.variant.count(x.levels) for x in self.chunk_plans if "efficiency" in x.group.measures
        ]

    @property
    def chunk_count(self) -> int:
        return sum(math.prod(chunk_plan.counts) for chunk_plan in self.chunk_plans)

    @property
    def disk_bytes(self) -> int:
        """Expected size on disk, counting a block for each file."""
        return sum(
            len(plan.group.variables(self.method))
            * (math.prod(plan.shape) * _BYTES_A_VALUE[self.method] + 4096 * (math.prod(plan.counts) + 3))
            for plan in self.chunk_plans
        )


def plan_cube(
    config: dict[str, Any],
    plugins: tuple[Plugin, ...],
    name: str,
    method: str,
    libraries: dict[str, str] | None = None,
) -> CubePlan:
    """The plan of one cube of a resolved config, for these versions of its libraries or the installed ones."""
    asked = config["studies"][name]
    study = with_plugins(plugins).study(name, Variant.of(asked))
    origins = study.origins | {function.origin for function in study.functions}
    plugins = _closure(plugins, origins)
    draws = {"seed": config["seed"], "replicates": asked["replicates"]} if method == "simulated" else {}
    groups = {name: variable_groups(study, name, method, asked["losses"]) for name in asked["estimators"]}
    formulas = {group: formulas_of(study, group) for own in groups.values() for group in own}
    needed = {name for names in formulas.values() for name in names}
    numerical = {name: (libraries or {}).get(name, own) for name, own in numerical_versions().items()}
    fits = plan_fits(study, plugins, needed, asked, config["seed"], numerical["numpy"]) if draws else None
    chunk_plans = []
    for estimator in asked["estimators"]:
        shared = code_fingerprint(study, estimator, plugins)
        for group in groups[estimator]:
            measure = study.estimators[estimator].measures.get(group.mean)
            code = [shared, numerical]
            if measure and measure.plugin:
                code[0] = code_fingerprint(study, estimator, plugins, measure)
            levels = {dim: tuple(asked["grid"][dim]) for dim in group.dims}
            cells = math.prod(map(len, levels.values()))
            if cells > MAX_CELLS:
                sizes = " × ".join(f"{len(along):,} {dim}" for dim, along in levels.items())
                raise UsageError(
                    f"studies.{name}.grid: {cells:,} cells ({sizes}) is past the limit of {MAX_CELLS:,} "
                    "an estimator; give fewer levels"
                )
            variant = [study.baseline, study.variant.designs, group.summary]
            recipe = digest_of(
                [name, method, code, group.estimator, group.measures, group.dims, draws, variant]
            )
            replicates = draws.get("replicates")
            read = fits.behind(formulas[group]) if fits else ()
            compiled = bool(replicates and compiles(study, group, levels, replicates, trial=not read))
            chunks, spans, seconds = _chunk_shape(study, group, levels, replicates, compiled)
            chunk_plans.append(ChunkPlan(group, levels, chunks, recipe, seconds, spans, compiled, read))
    used = {dim for chunk_plan in chunk_plans for dim in chunk_plan.levels}
    own = {
        "methods": [method],
        "estimators": asked["estimators"],
        **({"replicates": draws["replicates"]} if draws else {}),
        **({"fit_seconds": fits.fit_seconds} if fits and fits.fit_seconds else {}),
        "losses": asked["losses"],
        **study.variant.config,
        "grid": {dim: levels for dim, levels in asked["grid"].items() if dim in used},
    }
    alone = {
        **({"seed": draws["seed"]} if draws else {}),
        "plugins": [f"plugins/{plugin.name}" for plugin in plugins],
        "studies": {name: own},
    }
    precision = asked.get("precision") if draws else None
    plan = CubePlan(study, method, alone, plugins, tuple(chunk_plans), fits, precision=precision)
    if precision and fits:
        # How many samples are fitted depends on every estimator.
        named = digest_of([plan.fingerprint, fits.method])
        return replace(plan, fits=replace(fits, given_fingerprint=named), given_fingerprint=plan.fingerprint)
    return plan


def _closure(plugins: tuple[Plugin, ...], origins: set[str]) -> tuple[Plugin, ...]:
    """The plug-ins named, and those that define another study which one of these also extends."""
    catalog = with_plugins(plugins)
    for _ in plugins:
        extended = [
            item.study for item in catalog.additions if item.origin in origins and not isinstance(item, Study)
        ]
        origins = origins.union(*(catalog.study(name).origins for name in extended))
    return tuple(plugin for plugin in plugins if plugin.name in origins)


def plan_cubes(
    config: dict[str, Any], plugins: tuple[Plugin, ...], libraries: dict[str, str] | None = None
) -> list[CubePlan]:
    studies = config["studies"]
    return [
        plan_cube(config, plugins, name, method, libraries)
        for name in studies
        for method in studies[name]["methods"]
    ]


def _typical_laws(study: Study, group: VariableGroup) -> list[Law | None]:
    """The group's laws at the first default levels. None stands for one that depends on another statistic."""
    scope = Scope(
        study.formulas,
        {name: np.array(f.levels, None if f.is_text else float)[0] for name, f in study.factors.items()},
    )
    try:
        with np.errstate(all="ignore"):
            return [
                None if study.statistics_of(arguments(formula)) else as_law(scope.call(formula), "a law")
                for formula in (study.law[name] for name in group.statistics)
            ]
    except Exception:
        return [Gamma(1)]  # only the chunk size depends on it; computing a cell reports the fault


def _costs(study: Study, group: VariableGroup, replicates: int | None, compiled: bool) -> tuple[float, float]:
    """Rough seconds for a cell, and for each law. Fixed numbers, so that chunks are the same everywhere."""
    estimator, laws = study.estimators[group.estimator], _typical_laws(study, group)
    discrete = all(isinstance(law, Discrete) for law in laws)
    if replicates is not None:
        # A whole sample costs by its length, and a dependent statistic by the many laws that it is drawn from.
        numbers = max((law.length or 1 if law else 10 for law in laws), default=1)
        a_term, a_draw = (4e-10, 5e-8) if compiled else (4e-9, 1e-7)
        if group.summary:
            a_term = 3e-8 if group.name in MEDIANS else a_term + 1e-8
        tallied = is_tallied(laws) and not group.summary
        return 5e-7 if tallied else 5e-7 + a_term * replicates, 1e-3 + a_draw * replicates * numbers
    if not group.statistics or (estimator.closed and group.mean == SQUARED.variable):
        return 6e-8, 1e-3
    if None in laws:
        return (2e-3 if estimator.plugin else 2e-4), 0.2
    if discrete:
        return (3e-7 if len(group.statistics) == 1 else 6e-6), 1e-3
    if len(group.statistics) == 1:
        return (5e-5 if estimator.plugin else 5e-6), 5e-3
    return (2e-2 if estimator.plugin else 6e-3), 2e-2


def _chunk_shape(
    study: Study, group: VariableGroup, levels: Levels, replicates: int | None, compiled: bool
) -> tuple[Index, int, float]:
    """A group's chunk shape, the spans of replicates in a chunk, and the group's cost.

    The law's factors are cut first, as laws share nothing, and the guess last. A simulation stops cutting where a
    narrower chunk would spend much of its time on draws that others make too, and cuts the replicates.
    """
    a_cell, a_law = _costs(study, group, replicates, compiled)
    full = {dim: len(along) for dim, along in levels.items()}
    of_law = [dim for dim in study.fixed_factors if dim in full]
    # Cells outside a config's rows take no time.
    sizes, wanted = dict(full), study.variant.count(levels) / math.prod(full.values())
    a_cell, a_law = a_cell * wanted, a_law * wanted

    def seconds() -> float:
        return math.prod(sizes.values()) * a_cell + math.prod(sizes[dim] for dim in of_law) * a_law

    total = seconds()
    target = max(CHUNK_SECONDS, total / MANY_CHUNKS, 0 if replicates else 2 * a_law + 64 * a_cell)

    def too_long() -> float:
        if replicates and all(sizes[dim] == 1 for dim in of_law):
            return seconds() / max(target, _DRAWS_A_CHUNK * a_law)
        return seconds() / target

    while (excess := max(math.prod(sizes.values()) / CHUNK_CELLS, too_long())) > 1:
        free = [dim for dim in sizes if sizes[dim] > 1]
        # Cutting other factors of a simulation would repeat its draws.
        free = [dim for dim in free if replicates and dim in of_law and seconds() > target] or free
        dim = max(
            free, key=lambda d: (d != study.guess_axis, d not in study.guess_axes, d in of_law, sizes[d])
        )
        pieces = -(-full[dim] // max(min(int(sizes[dim] / excess), sizes[dim] - 1), 1))
        sizes[dim] = -(-full[dim] // pieces)
    spans = (
        min(max(round(seconds() / target), 1), -(-replicates // BLOCK))
        if replicates and group.name not in MEDIANS
        else 1
    )
    return tuple(sizes.values()), spans, total
