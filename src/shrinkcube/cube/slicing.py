"""Choose a slice of a cube: its estimators, its measures, and levels by factor name as typed in a command."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from shrinkcube.cube.runs import Run
from shrinkcube.cube.stored import StoredCube
from shrinkcube.errors import UsageError, unknown_name
from shrinkcube.levels import items, level_text, numeric_levels

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class Slice:
    cube: StoredCube
    # The chosen levels of every factor of the grid.
    levels: dict[str, list[Any]]
    # The chosen measures, and their standard errors.
    variables: list[str]
    # Of those variables, the ones that each chosen estimator has.
    by_estimator: dict[str, list[str]]

    def cells(self, estimator: str) -> dict[str, list[Any]]:
        """The levels of the factors on which an estimator's chosen variables depend."""
        dims = {
            dim for name in self.by_estimator[estimator] for dim in self.cube.levels(f"{estimator}/{name}")
        }
        return {dim: levels for dim, levels in self.levels.items() if dim in dims}

    def dataset(self, estimator: str) -> "xr.Dataset":
        """All an estimator's variables at the chosen levels, not yet read."""
        from shrinkcube.cube.dataset import open_group

        group, grid = open_group(self.cube, estimator), self.cube.asked["grid"]
        return group.sel({dim: x for dim, x in self.levels.items() if dim in group.dims and x != grid[dim]})


def choose_slice(
    run: Run,
    study: str,
    method: str,
    words: Iterable[str],
    estimators: Sequence[str],
    measures: Sequence[str],
) -> Slice:
    """The slice that NAME=LEVELS words name. By default it has all measures, and all estimators that have any."""
    cube = run.stored(study, method)
    for name in estimators or run.estimators(study):
        for known in (run.estimators(study), cube.estimators):
            if name not in known:
                raise UsageError(f"{study}: " + unknown_name("estimator", name, known))
    stored = {name: cube.measures(name) for name in estimators or run.estimators(study)}
    offered = dict.fromkeys(name for names in stored.values() for name in names)
    for name in measures:
        if name not in offered:
            is_simulated = name in cube.asked.get("summaries", ()) and method == "exact"
            raise UsageError(
                unknown_name("measure", name, offered)
                + (" It needs --method simulated." if is_simulated else "")
            )
    wanted = (variable for name in measures or offered for variable in (name, f"{name}_mcse"))
    variables = [name for name in dict.fromkeys(wanted) if name in offered]
    by_estimator = {estimator: [x for x in variables if x in names] for estimator, names in stored.items()}
    by_estimator = {name: own for name, own in by_estimator.items() if own or estimators}
    return Slice(cube, chosen_levels(cube, words), variables, by_estimator)


def chosen_levels(cube: StoredCube, words: Iterable[str]) -> dict[str, list[Any]]:
    """The levels of every factor of the grid: those that NAME=LEVELS words name, or else all."""
    levels = dict(cube.asked["grid"])
    for name, spec in assignments(words).items():
        if name not in levels:
            raise UsageError(unknown_name("factor", name, levels))
        levels[name] = [levels[name][i] for i in positions(name, np.array(levels[name]), spec)]
    return levels


def assignments(words: Iterable[str]) -> dict[str, str]:
    """["r=4", "k=0.25,0.5"] as a mapping."""
    found: dict[str, str] = {}
    for word in words:
        name, sign, value = (part.strip() for part in word.partition("="))
        if not (name and sign and value):
            raise UsageError(f"{word!r} should be NAME=VALUE with no spaces, as in r=4")
        if name in found:
            raise UsageError(f"{name} is given twice; give it once")
        found[name] = value
    return found


def nearest(levels: np.ndarray, level: Any) -> int:
    """The position of the level nearest to `level`. For a word that is absent, it is the first."""
    if isinstance(level, str) or levels.dtype.kind not in "iuf":
        return int(np.argmax(levels == level))
    return int(np.argmin(np.abs(levels - level)))


def position(levels: np.ndarray, level: Any) -> int | None:
    """Where `level` is among `levels`, if it is there. Ten digits name a level, as 0.7142857143 does 5/7."""
    at = nearest(levels, level)
    if isinstance(level, str) or levels.dtype.kind not in "iuf":
        return at if levels[at] == level else None
    return at if abs(levels[at] - level) <= 1e-9 * abs(level) else None


def positions(name: str, levels: np.ndarray, spec: Any) -> list[int]:
    """Where the levels of the factor `name` that `spec` names are."""
    numeric = levels.dtype.kind in "fi"
    found = []
    try:
        whole_word = isinstance(spec, str) and spec in levels.tolist()  # which may hold a comma
        wanted = numeric_levels(spec) if numeric else [spec] if whole_word else items(spec)
    except UsageError as error:
        raise UsageError(f"{name}: {error}") from None
    for value in wanted:
        if (at := position(levels, value)) is None:
            shown = [level_text(level, 10) for level in levels]
            listed = ", ".join(shown if len(shown) <= 40 else [*shown[:30], "...", *shown[-5:]])
            near = f" The nearest is {shown[nearest(levels, value)]}." if numeric else ""
            raise UsageError(f"{name} has no level {level_text(value, 10)}.{near} Its levels are: {listed}.")
        found.append(at)
    return list(dict.fromkeys(found))
