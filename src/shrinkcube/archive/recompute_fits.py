"""Fit stored replicates again, to check them or to restore a damaged chunk. This runs a plug-in's code."""

import math
import random
from dataclasses import dataclass, replace
from functools import partial

from shrinkcube.catalog import plugin_study
from shrinkcube.cube.fits import StoredFit, chunk_arrays
from shrinkcube.cube.format import chunk_key, encode
from shrinkcube.cube.rows import FAILURE, Cell, Rows, joined
from shrinkcube.cube.stored import StoredCube
from shrinkcube.errors import RunError, UsageError
from shrinkcube.fitting.calls import Work, batch_end
from shrinkcube.fitting.plan import is_defined, planned_fits
from shrinkcube.fitting.task import Outcome, Setting, close_child, fitted_rows
from shrinkcube.modelling.plugins import Plugin
from shrinkcube.modelling.variant import Variant
from shrinkcube.risk.grid import resolve_levels
from shrinkcube.risk.streams import BLOCK

# A chunk may hold hours of fits, so a check takes only as many of them as begin in this time.
CHECK_SECONDS = 3.0


@dataclass(frozen=True)
class FitChunk:
    """One block of replicates in one cell of a stored fit."""

    cube: StoredCube
    plugins: tuple[Plugin, ...]
    name: str
    index: tuple[int, ...]

    @property
    def cell(self) -> Cell:
        grid, dims = self.cube.asked["grid"], StoredFit(self.cube, self.name).dims
        return {dim: grid[dim][i] for dim, i in zip(dims, self.index, strict=False)}

    @property
    def numbers(self) -> range:
        start = self.index[-1] * BLOCK
        return range(start, min(start + BLOCK, self.cube.attrs["replicates"]))

    def _fitted(self, start: int, seconds: float, limit: float) -> Rows:
        """The replicates from `start` that begin within `seconds`. None may take longer than the `limit`."""
        cube, attrs = self.cube, self.cube.attrs
        try:
            study = plugin_study(self.plugins, attrs["study"], Variant.of(cube.asked))
            stored = StoredFit(cube, self.name)
            planned = planned_fits(study, stored.outputs, resolve_levels(study, cube.asked["grid"]))
            fit = next((x for x in planned if (x.name, x.dims) == (self.name, stored.dims)), None)
            if fit is None or stored.chunk_rows != min(BLOCK, attrs["replicates"]):
                raise UsageError(f"its plug-in has no fit {self.name} with these dimensions")
        except UsageError as error:
            raise RunError(f"cannot recompute {cube.folder}: {error}") from None
        if not is_defined(study, self.cell):
            return Rows(start, self.numbers.stop, {})
        upstream = {name: StoredFit(cube, name) for name in fit.needs if name in cube.estimators}
        numbers = range(start, self.numbers.stop)
        work = Work(fit, self.cell, numbers, attrs["seed"], attrs["replicates"], upstream, seconds=seconds)
        own = cube.asked.get("fit_seconds")
        setting = Setting(
            partial(plugin_study, self.plugins, study.name, study.variant), True, min(own or limit, limit)
        )
        rows = joined([], start, start)
        # A fit that runs out of time ends its call.
        while rows.stop < numbers.stop and work.seconds > 0:
            outcome = Outcome()
            try:
                more = fitted_rows(study, work, setting, outcome)
            finally:
                close_child()  # it has inherited any lock that this process holds
            if setting.fit_seconds != own and setting.timed_out in more.notes.get(FAILURE, []):
                raise self.refusal(limit)
            rows = joined([rows, more], start, more.stop)
            work = replace(
                work, numbers=range(rows.stop, numbers.stop), seconds=work.seconds - outcome.seconds
            )
        return rows

    def refusal(self, limit: float) -> UsageError:
        return UsageError(
            f"a chunk of {self.cube.folder}/{self.name} ran past the limit of {limit:g} s; raise --chunk-seconds if "
            "that is to be expected"
        )

    def restored(self, limit: float) -> dict[str, bytes]:
        """The bytes of this chunk of each of the fit's arrays, by path."""
        rows = self._fitted(self.numbers.start, limit, limit)
        if rows.stop < self.numbers.stop:
            raise self.refusal(limit)
        shapes = {
            name: self.cube.chunk_shape(f"{self.name}/{name}") for name in self.cube.measures(self.name)
        }
        layout = StoredFit(self.cube, self.name).layout(self.cell)
        return {
            f"{self.name}/{name}/{chunk_key([*self.index, 0][: x.ndim])}": encode(x, x.shape)
            for name, x in chunk_arrays(
                self.name, joined([rows], rows.start, rows.stop, layout), shapes
            ).items()
        }

    def compared(self, seed: int, limit: float) -> tuple[Rows, Rows]:
        """Some consecutive replicates, as they are stored and as they come out now."""
        stored = StoredFit(self.cube, self.name).rows(self.cell, self.index[-1], notes=True)
        start = random.Random(str((seed, self.index))).choice(
            self.numbers[: math.ceil(len(self.numbers) / 2)]
        )
        if FAILURE not in stored.notes:
            start = min(x for x in self.numbers if batch_end(x) > start)
        fresh = self._fitted(start, min(CHECK_SECONDS, limit), limit)
        return stored.cut(start, fresh.stop), fresh
