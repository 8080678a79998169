"""For notebooks: risk over a grid by the pipeline's own computation, and the best possible estimators."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from shrinkcube.errors import UsageError
from shrinkcube.models.catalog import BUILTIN, Catalog, Plugin, with_plugins
from shrinkcube.models.spec import Declared, Estimator, Measure, Study
from shrinkcube.risk.cells import DEFAULT_SEED
from shrinkcube.risk.replay import Replay, greatest_losses, replayed
from shrinkcube.sweep.in_memory import risk_dataset

if TYPE_CHECKING:
    import xarray as xr

    from shrinkcube.risk.solution import Solution


def bind(
    study: str | Study,
    estimator: str | Estimator,
    plugins: Sequence[str | Path] = (),
    measures: Sequence[Measure] = (),
) -> tuple[Study, str]:
    """The study with all its estimators and measures, and the name of the estimator asked for."""
    measures = measures if isinstance(measures, Sequence) else [measures]
    if not all(isinstance(each, Measure) for each in measures):
        raise UsageError('measures is a list of functions that are marked with @measure("STUDY")')
    files = [plugins] if isinstance(plugins, str | Path) else plugins
    catalog = with_plugins(tuple(map(Plugin.read, files)))
    if not isinstance(estimator, str | Estimator):
        raise UsageError('give an estimator by name, or a function marked with @estimator("STUDY")')
    label = estimator if isinstance(estimator, str) else estimator.name
    if isinstance(study, str) and isinstance(estimator, str) and not measures:
        return catalog.study(study), estimator
    if isinstance(study, Study) and study.estimators:
        return study, label
    added: list[Study | Declared] = []
    ancestor: Study | str | None = study
    while isinstance(ancestor, Study) and (ancestor is study or ancestor.name not in BUILTIN):
        added += [ancestor, *ancestor.declared.values()]
        ancestor = ancestor.like
    name = study if isinstance(study, str) else study.name
    for each in (estimator, *measures):
        if isinstance(each, Declared):
            if each.study != name:
                kind = "an estimator" if isinstance(each, Estimator) else "a measure"
                raise UsageError(f"{each.name} is {kind} of {each.study}, not of {name}")
            added += _with_neighbours(each, added)
    return Catalog([*catalog.additions, *added]).study(name), label


def bind_study(study: str | Study, plugins: Sequence[str | Path] = ()) -> Study:
    return bind(study, "", plugins)[0]


def _with_neighbours(estimator: Declared, known: list[Study | Declared]) -> list[Declared]:
    """An estimator or measure, and the estimators defined beside it that it takes as arguments."""
    found = {item.name: item for item in known if isinstance(item, Declared)}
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
    measures: Sequence[Measure] = (),
    plugins: Sequence[str | Path] = (),
    **levels: Any,
) -> "xr.Dataset":
    """Bias, risk and efficiency of an estimator over a grid, laid out as a group of a cube.

    Exact, or simulated if `replicates` is given. A factor left out takes its default levels. `measures` adds
    functions that are marked with `@measure` for a study given by name.

    >>> float(risk_grid("bayes_rate", "bayes", r=6, truth_ratio=1, c=3).efficiency.squeeze().round(6))
    1.991826
    """
    # A study may have a factor of this name, whose levels are given by the same keyword.
    are_levels = not all(isinstance(each, Measure) for each in np.ravel(np.array(measures, dtype=object)))
    if are_levels and "measures" in bind(study, estimator, plugins)[0].factors:
        levels["measures"], measures = measures, ()
    bound, name = bind(study, estimator, plugins, measures)
    found = risk_dataset(bound, name, levels, replicates=replicates, seed=seed, losses=losses)
    for text in sorted({text for each in found.values() for text in each.attrs.get("warnings", ())}):
        warnings.warn(text, stacklevel=2)
    return found


def replay(
    study: str | Study,
    /,
    *,
    replicates: int,
    replicate: int | Sequence[int] | None = None,
    worst: str | Estimator | None = None,
    top: int = 5,
    measure: str | None = None,
    seed: int = DEFAULT_SEED,
    plugins: Sequence[str | Path] = (),
    **levels: Any,
) -> "xr.Dataset":
    """Single replicates of one simulated cell, drawn again: their statistics and every estimate.

    Parameters
    ----------
    study
        A `Study`, or the name of one.
    replicates, seed
        Those of the simulation.
    replicate
        The number of a replicate, from 0, or a list of them.
    worst
        In place of `replicate`: an estimator, whose replicates of greatest loss are wanted.
    top, measure
        With `worst`: how many, and the measure that ranks them if it is not the study's loss.
    plugins
        Plug-in files to load.
    **levels
        One level of each factor. An estimator is left out, with a warning, if a factor of its own lacks one.

    Returns
    -------
    xarray.Dataset
        A variable for each statistic, the truth and each estimate, along the dimension `replicate`. A sample has
        a second dimension. The coordinate `in_event` tells whether a replicate is in the event on which risks are
        conditional; with `worst`, `loss` gives the values ranked.

    Examples
    --------
    >>> found = replay("bayes_rate", replicates=1000, worst="mle", top=1, r=4, truth_ratio=1, k=0.5, c=3)
    >>> bool(found.mle == 4 / found.s), bool(found.loss == (found.mle - 1) ** 2)
    (True, True)
    """
    import xarray as xr

    bound, name = bind(study, worst or "", plugins)
    numbers = None if replicate is None else np.ravel(replicate).tolist()
    found = chosen_replicates(bound, levels, numbers, name or None, top, measure, replicates, seed)
    for left_out, needs in found.left_out.items():
        warnings.warn(f"{left_out} is left out: give {' and '.join(needs)}", stacklevel=2)
    about = {"in_event": found.in_event, **({} if found.losses is None else {"loss": found.losses})}
    return xr.Dataset(
        {key: (("replicate", f"{key}_index")[: x.ndim], x) for key, x in found.values.items()},
        {
            "replicate": found.numbers,
            **{key: ("replicate", x) for key, x in about.items() if key not in found.values},
        },
        {"study": bound.name, "replicates": int(replicates), "seed": int(seed), **found.cell},
    )


def chosen_replicates(
    study: Study,
    levels: dict[str, Any],
    numbers: Sequence[int] | None,
    worst: str | None,
    top: int,
    measure: str | None,
    replicates: int,
    seed: int,
) -> Replay:
    if (numbers is None) == (worst is None) or (measure and not worst):
        raise UsageError(
            "give either the number of a replicate, or the estimator whose worst ones are wanted"
        )
    if worst is None:
        return replayed(study, levels, numbers or (), replicates, seed)
    numbers, losses = greatest_losses(study, levels, worst, measure, top, replicates, seed)
    return replace(replayed(study, levels, numbers, replicates, seed), losses=losses)


def minimax(
    study: Study, unknown: str, /, *, between: Sequence[float], relative: bool = True, **levels: Any
) -> "Solution":
    """The estimator of least worst mean squared error, for an unknown within a range.

    Parameters
    ----------
    study
        A study with one statistic, whose law and truth depend on `unknown`.
    unknown
        The name of that factor.
    between
        Its least and greatest value.
    relative
        Whether errors are shares of the truth, which must then be positive.
    **levels
        One level for each other factor, unless it has only one by default.

    Returns
    -------
    Solution
        The estimator, as a function of the statistic. Its worst risk is within 0.5 % of the least possible.

    Raises
    ------
    UsageError
        If the study is of another kind, or no solution can be certified.

    Examples
    --------
    A unit normal whose mean is from -1 to 1 (Casella and Strawderman, 1981):

    >>> from shrinkcube import Factor, Normal, Study, estimator
    >>> normal = Study(
    ...     "normal", factors=[Factor("mu", 0)], law={"x": lambda mu: Normal(mu)}, truth=lambda mu: mu, baseline="mle"
    ... )
    >>> @estimator(normal)
    ... def mle(x):
    ...     return x
    >>> round(minimax(normal, "mu", between=(-1, 1), relative=False).certificate.risk, 3)
    0.45
    """
    from shrinkcube.risk.solution import solve_minimax

    return solve_minimax(_bound(study), unknown, between, relative, levels)


def safe(
    study: Study,
    unknown: str,
    /,
    *,
    guess: float,
    min_gain: float = 1.0,
    relative: bool = True,
    **levels: Any,
) -> "Solution":
    """The estimator of greatest gain at a guess, among those whose gain is nowhere below a floor.

    A gain is the mean squared error of the study's baseline ÷ the estimator's.

    Parameters
    ----------
    study, unknown, relative, **levels
        As for `minimax`. The floor holds over the domain of the factor `unknown`.
    guess
        The guessed value of the unknown.
    min_gain
        The floor, from 0.1. At 1 the estimator is never worse than the baseline.

    Returns
    -------
    Solution
        The estimator, as a function of the statistic. It keeps the floor to 0.1 %, and its gain at the guess is
        within 2 % of the greatest possible.

    Raises
    ------
    UsageError
        If no estimator keeps the floor, or no solution can be certified.
    """
    from shrinkcube.risk.solution import solve_safe

    return solve_safe(_bound(study), unknown, guess, min_gain, relative, levels)


def _bound(study: Study) -> Study:
    if not isinstance(study, Study):
        raise UsageError(
            f"give a Study whose law depends on the unknown, not {study!r}. For a life test, use `estimate`, or "
            'risk_grid("best_possible", ...)'
        )
    return bind_study(study)
