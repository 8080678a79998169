"""What a study's store of fits holds. Like a cube's plan, it depends on the config and the code alone."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from shrinkcube.bundled import PACKAGE
from shrinkcube.cube.format import FITS, FORMAT_VERSION, digest_of
from shrinkcube.cube.rows import Layout
from shrinkcube.fitting.plan import PlannedFit, planned_fits
from shrinkcube.fitting.recipe import recipe_of
from shrinkcube.modelling.factor import Levels
from shrinkcube.modelling.plugins import Plugin
from shrinkcube.modelling.study import Study
from shrinkcube.risk.streams import BLOCK
from shrinkcube.sources import code_digest
from shrinkcube.sweep.fingerprint import code_fingerprint

# A vectorised function is stored only up to so many values, which take a gigabyte.
MOST_VALUES = 2**27


@dataclass(frozen=True)
class FitsPlan:
    study: Study
    plugins: tuple[Plugin, ...]
    fits: tuple[PlannedFit, ...]
    levels: Levels
    seed: int
    replicates: int
    fit_seconds: float | None
    # Of all the study's fits, those that this run leaves out included: their results are set aside, not deleted.
    ingredients: dict[str, dict[str, Any]]
    # With a stated precision, it is that of the plan for the most replicates.
    given_fingerprint: str = ""
    method = FITS

    @cached_property
    def recipes(self) -> dict[str, str]:
        return {name: digest_of(parts) for name, parts in self.ingredients.items()}

    @property
    def config(self) -> dict[str, Any]:
        used = {dim for fit in self.fits for dim in fit.dims}
        grid = {dim: list(levels) for dim, levels in self.levels.items() if dim in used}
        limit = {"fit_seconds": self.fit_seconds} if self.fit_seconds else {}
        asked = {"methods": [FITS], "replicates": self.replicates, **limit, "grid": grid}
        asked |= {"rows": self.study.variant.designs} if self.study.variant.rows else {}
        return {"seed": self.seed, "studies": {self.study.name: asked}}

    @cached_property
    def fingerprint(self) -> str:
        """It covers all that the fits' arguments depend on. So it changes more often than any fit must be redone."""
        if self.given_fingerprint:
            return self.given_fingerprint
        reached = self.study.reach(output for fit in self.fits for output in fit.outputs)
        used = [name for name, own in self.study.estimators.items() if own.output in reached]
        code = [code_fingerprint(self.study, name, self.plugins) for name in (self.study.baseline, *used)]
        recipes = [self.recipes[fit.name] for fit in self.fits]
        own = code_digest(PACKAGE / "sweep" / "fit_store.py")
        return digest_of([FORMAT_VERSION, self.config, recipes, code, own])

    @property
    def samples(self) -> int:
        """The samples of each function that is known to be a fit, summed."""
        return sum(
            fit.samples(self.study, self.levels, self.replicates) for fit in self.fits if fit.is_certain
        )

    @property
    def storable(self) -> list[PlannedFit]:
        """The fits, without the vectorised functions that have too many samples to keep even one number of each."""
        room = (fit.room(self.study, self.levels, self.replicates, MOST_VALUES) for fit in self.fits)
        return [
            fit for fit, numbers in zip(self.fits, room, strict=True) if numbers >= 1 or not fit.vectorised
        ]

    def size(self, layouts: Mapping[str, Layout]) -> tuple[int, int]:
        """The chunks and about the bytes of the fits that have these layouts, counting a block for each file."""
        chunks = size = 0
        for fit in (fit for fit in self.fits if fit.name in layouts):
            numbers = sum(length[0] if length else 1 for _, *length in layouts[fit.name].values())
            if not fit.vectorised or numbers <= fit.room(
                self.study, self.levels, self.replicates, MOST_VALUES
            ):
                own, notes = (
                    fit.samples(self.study, self.levels, -(-self.replicates // BLOCK)),
                    1 if fit.vectorised else 3,
                )
                size += (
                    8 * (numbers + (notes + 1) // 2) * fit.samples(self.study, self.levels, self.replicates)
                )
                chunks, size = chunks + own, size + 2048 * (own + 6) * (len(layouts[fit.name]) + notes)
        return chunks, size

    def behind(self, names: Iterable[str]) -> tuple[str, ...]:
        """The fits that these formulas use."""
        reached = self.study.reach(names)
        return tuple(fit.name for fit in self.fits if reached.intersection(fit.outputs))


def plan_fits(
    study: Study,
    plugins: tuple[Plugin, ...],
    names: Iterable[str],
    asked: Mapping[str, Any],
    seed: int,
    numpy: str,
) -> FitsPlan | None:
    """The plan for the fits behind these formulas, if there are any. `asked` is the study's resolved config."""
    levels = {name: tuple(asked["grid"].get(name, factor.levels)) for name, factor in study.factors.items()}
    if not (fits := planned_fits(study, names, levels)):
        return None
    every = planned_fits(study, study.formulas, levels)
    recipes = {fit.name: recipe_of(study, fit.name, plugins, seed, numpy) for fit in every}
    return FitsPlan(
        study, plugins, tuple(fits), levels, seed, asked["replicates"], asked.get("fit_seconds"), recipes
    )
