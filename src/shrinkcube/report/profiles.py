"""One estimator's efficiency along the guess axis: the small slices of a run that its pictures show."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from shrinkcube.catalog import builtin
from shrinkcube.cube.runs import Run
from shrinkcube.cube.slicing import nearest
from shrinkcube.errors import RunError, UsageError
from shrinkcube.levels import spread
from shrinkcube.modelling.default_view import DefaultView
from shrinkcube.render.curves import Curve
from shrinkcube.render.default_levels import default_levels
from shrinkcube.render.dominance import MIDPOINT, midpoints
from shrinkcube.render.factor_axes import wants_log
from shrinkcube.render.labels import listed
from shrinkcube.sweep.in_memory import risk_dataset

COARSE = 20  # a guess axis with fewer levels makes a poor curve
MOST_REPLICATES = 10_000
_CURVES, _ROWS, _POINTS, _INTERVAL_ENDS = 4, 30, 13, 100


@dataclass(frozen=True)
class Profile:
    """Rows of values along `x`, a row for each level of `factor`, with the other factors `held`."""

    x: np.ndarray
    values: np.ndarray
    mcse: np.ndarray | None
    factor: str | None
    levels: list[Any]
    held: dict[str, Any]

    def settings(self, row: int) -> dict[str, Any]:
        return self.held | ({self.factor: self.levels[row]} if self.factor else {})

    def curve(self, row: int, style: dict[str, Any], label: str) -> Curve:
        return Curve(self.x, self.values[row], None if self.mcse is None else self.mcse[row], style, label)


class ShownEstimator:
    """One estimator's values of one measure, as the report shows them: as `curves`, as a `map`, and `alone`.

    `fine` holds the guesses at which values are computed afresh, where the run's grid is too coarse to draw.
    """

    def __init__(
        self, groups: Mapping[str, xr.Dataset], measure: str, view: DefaultView, design: Sequence[str]
    ) -> None:
        """`groups` are its cubes by method. `design` names the factors that the baseline depends on."""
        self.groups, self.measure, self.view = groups, measure, view
        self.method = "exact" if "exact" in groups else "simulated"
        self.group = groups[self.method]
        self.attrs = self.group.attrs
        self.name: str = self.attrs["estimator"]
        sizes = {str(dim): size for dim, size in self.group[measure].sizes.items()}
        numeric = [dim for dim in sizes if self.group[dim].dtype.kind in "iuf"]
        self.axes = [axis for axis in self.attrs["guess_axes"] if axis in numeric]
        self.on_guess = bool(self.axes)
        self.on_whole_guess = self.on_guess and len(self.axes) == len(self.attrs["guess_axes"])
        # The factors of a config's rows do not vary one at a time, so they are held at a row.
        tied = () if (wanted := listed(self.group[[measure]])).all() else wanted.dims
        if not self.axes and numeric:
            self.axes = [max(numeric, key=lambda x: (x not in tied, x in design and sizes[x] > 1, sizes[x]))]
        varied = [dim for dim, size in sizes.items() if size > 1 and dim not in (*self.axes, *tied)]
        own = [dim for dim in varied if dim not in design]
        # A plug-in's own factors, and a loss's, come last.
        preferred = [] if self.attrs["plugin"] or measure != "efficiency" else list(view.curves)
        self.by = next((dim for dim in (*preferred, *reversed(own), *varied) if dim in varied), None)
        sides = (view.rows, *(dim for dim in design if dim != self.by), self.by)
        self.side = next((dim for dim in sides if dim in varied), None)
        self.at = default_levels(self.group, measure, self.axes, view.at)
        self.fine = self._fine_levels()
        self._computed: dict[tuple[Any, ...], Profile] = {}
        try:
            self._load()
        except (RunError, UsageError):
            if self.fine is None:
                raise
            # The engine refuses a cell between the grid's own, so the cube has to do.
            self.fine = None
            self._load()

    def _load(self) -> None:
        rows = self._levels(self.side, _ROWS if self.fine is None else 8)
        self.curves = self.profile(self.method, self.by, self._levels(self.by, _CURVES))
        self.map = self.profile(self.method, self.side, rows)
        self.alone = self.profile(self.method, None, [None])

    def _fine_levels(self) -> np.ndarray | None:
        view = self.view
        if not view.span or not self.on_guess or self.attrs["plugin"] or self.measure != "efficiency":
            return None
        own = np.array([1.0] if view.ends else self.group[self.axes[0]].values, float)
        if len(own) >= COARSE:
            return None
        own = own[own > 0] if view.log else own
        span = own.min(initial=view.span[0]), own.max(initial=view.span[1])
        even = (np.geomspace if view.log else np.linspace)(*span, view.points)
        marked = [view.marked_guess] if view.together else []
        kept = np.unique([*span, *own, 1, *marked])
        # A point next to one of the grid's own would cost time and add nothing.
        apart = np.abs(even[:, None] - kept).min(axis=1) > np.gradient(even) / 3
        return np.unique([*(float(f"{level:.3g}") for level in even[apart]), *kept])

    @property
    def axis(self) -> str:
        return MIDPOINT if len(self.axes) > 1 else "".join(self.axes)

    @property
    def replicates(self) -> int:
        """The number of replicates behind the simulated values that are shown."""
        count = int(self.groups["simulated"].attrs["replicates"])
        return count if self.fine is None else min(count, MOST_REPLICATES)

    def _levels(self, factor: str | None, most: int) -> list[Any]:
        if factor is None:
            return [None]
        levels = self.group[factor].values
        if len(levels) > most == _CURVES and factor in self.view.curves:
            preferred = sorted({nearest(levels, level) for level in self.view.curves[factor]})
            return levels[preferred if len(preferred) > 1 else spread(len(levels), most)].tolist()
        return levels[spread(len(levels), most)].tolist()

    def points(self, factor: str | None, levels: list[Any]) -> Profile | None:
        """Simulated values at a few guesses, to set beside exact curves."""
        if "simulated" not in self.groups:
            return None
        dense = len(self.curves.x) > 80
        return self.profile("simulated", factor, levels, most=_POINTS * (3 if dense else 1))

    def approximation(self) -> Profile | None:
        if self.fine is None or not self.view.approximation:
            return None
        return self._compute(self.view.approximation[0], "exact", self.by, self.curves.levels, self.fine)

    def profile(self, method: str, factor: str | None, levels: list[Any], most: int = 10**9) -> Profile:
        if self.fine is None:
            return self._read(method, factor, levels, most)
        return self._compute(
            self.attrs["study"], method, factor, levels, self.fine[spread(len(self.fine), most)]
        )

    def has_log_x(self, x: np.ndarray) -> bool:
        return self.view.log if self.fine is not None else wants_log(x)

    def _held(self, factor: str | None) -> dict[str, Any]:
        return {name: level for name, level in self.at.items() if name != factor}

    def _arrays(self, data: xr.Dataset, method: str, factor: str | None) -> list[np.ndarray]:
        """The measure, and its standard error if simulated, each as [level of factor, *axes]."""
        names = [self.measure, *([f"{self.measure}_mcse"] if method == "simulated" else [])]
        order = [*([factor] if factor else []), *self.axes]
        arrays = [data[name].compute().transpose(*order).values.astype(float) for name in names]
        return [array if factor else array[None] for array in arrays]

    def _read(self, method: str, factor: str | None, levels: list[Any], most: int) -> Profile:
        held = self._held(factor)
        data = self.groups[method].sel(held | ({factor: levels} if factor else {}))
        if (wanted := listed(data)).ndim == 1:
            data = data.isel({wanted.dims[0]: wanted.values})
        if len(self.axes) > 1:
            data = data.isel({axis: spread(data.sizes[axis], _INTERVAL_ENDS) for axis in self.axes})
        arrays = [array.reshape(len(levels), -1) for array in self._arrays(data, method, factor)]
        x = midpoints(data, self.axes).ravel()
        if len(self.axes) > 1:
            x, arrays = _worst_by_midpoint(x, arrays)
        kept = spread(len(x), most)
        values, *mcse = (array[:, kept] for array in arrays)
        return Profile(x[kept], values, mcse[0] if mcse else None, factor, levels, held)

    def _compute(
        self, study: str, method: str, factor: str | None, levels: list[Any], x: np.ndarray
    ) -> Profile:
        held = self._held(factor)
        rows = [self._row(study, method, held | ({factor: level} if factor else {}), x) for level in levels]
        mcse = (
            np.concatenate([row.mcse for row in rows if row.mcse is not None]) if method != "exact" else None
        )
        return Profile(x, np.concatenate([row.values for row in rows]), mcse, factor, levels, held)

    def _row(self, study: str, method: str, at: dict[str, Any], x: np.ndarray) -> Profile:
        """One row of values, computed once since curves and maps share rows."""
        key = (study, method, len(x), *sorted(at.items()))
        if key not in self._computed:
            grid: dict[str, Any] = at | {axis: x * self.view.ends.get(axis, 1) for axis in self.axes}
            draws: dict[str, Any] = {}
            if method == "simulated":
                draws = {"replicates": self.replicates, "seed": self.groups[method].attrs["seed"]}
            data = risk_dataset(builtin().study(study), self.name, grid, **draws).isel(dict.fromkeys(at, 0))
            diagonal: Any = (slice(None), *[np.arange(len(x))] * len(self.axes))
            values, *mcse = (array[diagonal] for array in self._arrays(data, method, None))
            self._computed[key] = Profile(x, values, mcse[0] if mcse else None, None, [None], at)
        return self._computed[key]


def _worst_by_midpoint(x: np.ndarray, arrays: list[np.ndarray]) -> tuple[np.ndarray, list[np.ndarray]]:
    """Of the intervals that share a midpoint, keep the one with the least efficiency."""
    defined = ~np.isnan(arrays[0]).all(axis=0)
    if defined.any():
        x, arrays = x[defined], [array[:, defined] for array in arrays]
    distinct, starts = np.unique(np.sort(x), return_index=True)
    worst = np.array([np.lexsort((row, x))[starts] for row in arrays[0]])
    return distinct, [np.take_along_axis(array, worst, axis=1) for array in arrays]


def groups_of(run: Run, study: str) -> dict[str, dict[str, xr.Dataset]]:
    """The run's cubes of a study, by estimator and method."""
    found = {
        name: {
            method: group
            for method in run.methods(study)
            if (group := run.cube(study, method, name)) is not None
        }
        for name in run.estimators(study)
    }
    return {name: groups for name, groups in found.items() if groups}
