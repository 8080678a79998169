"""Risk over a grid, for notebooks: the pipeline's own computation, in this process and in memory."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from shrinkcube.errors import UsageError
from shrinkcube.models.catalog import Catalog, Plugin, with_plugins
from shrinkcube.models.spec import Estimator, Study
from shrinkcube.risk.cells import (
    DEFAULT_SEED,
)
from shrinkcube.sweep.in_memory import risk_dataset

if TYPE_CHECKING:
    import xarray as xr


def bind(
    study: str | Study, estimator: str | Estimator, plugins: Sequence[str | Path] = ()
) -> tuple[Study, str]:
    """The study with all its estimators, and the name of the one asked for."""
    files = [plugins] if isinstance(plugins, str | Path) else plugins
    catalog = with_plugins(tuple(map(Plugin.read, files)))
    if not isinstance(estimator, str | Estimator):
        raise UsageError('give an estimator by name, or a function marked with @estimator("STUDY")')
    label = estimator if isinstance(estimator, str) else estimator.name
    if isinstance(study, str) and isinstance(estimator, str):
        return catalog.study(study), estimator
    if isinstance(study, Study) and study.estimators:
        return study, label
    added: list[Study | Estimator] = []
    if isinstance(study, Study):
        added += [study, *study.declared.values()]
    name = study if isinstance(study, str) else study.name
    if isinstance(estimator, Estimator):
        if estimator.study != name:
            raise UsageError(f"{estimator.name} is an estimator of {estimator.study}, not of {name}")
        added += _with_neighbours(estimator, added)
    return Catalog([*catalog.additions, *added]).study(name), label


def _with_neighbours(estimator: Estimator, known: list[Study | Estimator]) -> list[Estimator]:
    """The estimator, and those defined beside it that it takes as arguments."""
    found = {item.name: item for item in known if isinstance(item, Estimator)}
    fresh = {estimator.name: estimator}
    pending = [estimator]
    while pending:
        function = pending.pop().function
        for name in function.__code__.co_varnames[: function.__code__.co_argcount]:
            other = function.__globals__.get(name)
            if isinstance(other, Estimator) and other.study == estimator.study and name not in fresh:
                fresh[name] = other
                pending.append(other)
    return [each for name, each in fresh.items() if name not in found]


def risk_grid(
    study: str | Study,
    estimator: str | Estimator,
    /,
    *,
    replicates: int | None = None,
    seed: int = DEFAULT_SEED,
    losses: Sequence[str] = (),
    plugins: Sequence[str | Path] = (),
    **levels: Any,
) -> "xr.Dataset":
    """Bias, risk and efficiency of an estimator over a grid, laid out as a group of a cube.

    Exact, or simulated if `replicates` is given. A factor left out takes its default levels.

    >>> float(risk_grid("bayes_rate", "bayes", r=6, truth_ratio=1, c=3).efficiency.squeeze().round(6))
    1.991826
    """
    bound, name = bind(study, estimator, plugins)
    found = risk_dataset(bound, name, levels, replicates=replicates, seed=seed, losses=losses)
    for text in sorted({text for each in found.values() for text in each.attrs.get("warnings", ())}):
        warnings.warn(text, stacklevel=2)
    return found
