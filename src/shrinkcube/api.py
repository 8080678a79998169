"""For notebooks: risk over a grid by the pipeline's own computation, and the best possible estimators."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from shrinkcube.catalog import Catalog, with_plugins
from shrinkcube.errors import UsageError
from shrinkcube.fitting.memory import FitOptions
from shrinkcube.modelling.declared import Declared, Estimator, Measure
from shrinkcube.modelling.plugins import Plugin
from shrinkcube.modelling.study import Study
from shrinkcube.modelling.variant import Variant
from shrinkcube.risk.grid import DEFAULT_SEED
from shrinkcube.risk.summaries import check_summaries
from shrinkcube.studies import RESERVED_STUDIES
from shrinkcube.sweep.in_memory import risk_dataset
from shrinkcube.sweep.replay import Replay, greatest_losses, replay_replicates, stored_fits

if TYPE_CHECKING:
    import xarray as xr

    from shrinkcube.risk.solution import Solution


def bind(
    study: str | Study,
    estimator: str | Estimator,
    plugins: Sequence[str | Path] = (),
    measures: Sequence[Measure] = (),
    baseline: object = None,
) -> tuple[Study, str]:
    """The study with all its estimators and measures, and the name of the estimator asked for."""
    measures = measures if isinstance(measures, Sequence) else [measures]
    if not all(isinstance(item, Measure) for item in measures):
        raise UsageError('measures is a list of functions that are marked with @measure("STUDY")')
    files = [plugins] if isinstance(plugins, str | Path) else plugins
    catalog = with_plugins(tuple(map(Plugin.read, files)))
    if not isinstance(estimator, str | Estimator):
        raise UsageError('give an estimator by name, or a function marked with @estimator("STUDY")')
    label = estimator if isinstance(estimator, str) else estimator.name
    if (
        isinstance(study, str)
        and isinstance(estimator, str)
        and not (measures or isinstance(baseline, Estimator))
    ):
        return catalog.study(study), estimator
    if isinstance(study, Study) and study.estimators:
        return study, label
    added: list[Study | Declared] = []
    ancestor: Study | str | None = study
    while isinstance(ancestor, Study) and (ancestor is study or ancestor.name not in RESERVED_STUDIES):
        added += [ancestor, *ancestor.declared.values()]
        ancestor = ancestor.like
    name = study if isinstance(study, str) else study.name
    for declared in (estimator, *measures, baseline):
        if isinstance(declared, Declared):
            if declared.study != name:
                kind = "an estimator" if isinstance(declared, Estimator) else "a measure"
                raise UsageError(f"{declared.name} is {kind} of {declared.study}, not of {name}")
            added += _with_dependencies(declared, added)
    return Catalog([*catalog.additions, *added]).study(name), label


def bind_study(study: str | Study, plugins: Sequence[str | Path] = ()) -> Study:
    return bind(study, "", plugins)[0]


def _with_dependencies(estimator: Declared, known: list[Study | Declared]) -> list[Declared]:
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
    return [declared for name, declared in fresh.items() if name not in found]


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
    workers: int | None = None,
    summaries: Sequence[str] | None = None,
    baseline: str | Estimator | None = None,
    **levels: Any,
) -> "xr.Dataset":
    r"""Compute the bias, risk and efficiency of an estimator over a grid of factor levels.

    For an estimator :math:`T` of a true value :math:`\tau`, each combination of levels (a *cell*) gets

    .. math::

        \mathrm{rel\_bias} = E\left[\frac{T}{\tau} - 1\right], \qquad
        \mathrm{rel\_mse} = E\left[\left(\frac{T}{\tau} - 1\right)^2\right].

    Its ``efficiency`` is the ``rel_mse`` of the study's baseline estimator divided by its own, so above 1 is
    better. The values are exact (closed forms or numerical integration) unless ``replicates`` is given.

    Parameters
    ----------
    study : str or Study
        The study, or its name. ``shrinkcube list`` shows the built-in studies with their estimators and factors.
    estimator : str or function
        The name of one of the study's estimators, or a function that is marked with ``@estimator``.
    replicates : int, optional
        Simulate this many samples for each cell, from 2 to 1,000,000,000. By default the values are exact.
    seed : int, default 2011
        The seed of the simulation. The draws are those of a cube with the same seed.
    losses : sequence of str, optional
        Losses to compute besides squared error: ``"linex"``, ``"entropy"`` or both. By default there are none.
    measures : sequence of functions, optional
        Functions that are marked with ``@measure``, for a study that is given by name. By default none is added.
    plugins : sequence of str or path, optional
        Plug-in files whose studies, estimators and measures are to be loaded. By default there are none.
    workers : int, optional
        Share the study's fits among this many processes, with the same results. By default they run in this one.
        Either way they are remembered, so that a call for another estimator of the study fits nothing.
    summaries : sequence of str, optional
        Any of ``"bias"``, ``"mse"``, ``"rmse"`` and ``"emp_se"`` (the standard deviation of the estimates), and in
        a simulation ``"median_bias"`` and ``"median_abs_error"``. They are in the units of the estimate, and not
        relative to the truth. By default there are none.
    baseline : str or function, optional
        The estimator that efficiencies are against. The default is the study's own baseline.
    **levels
        The levels of each factor, by its name: a number, a sequence, or text such as ``"0.5(0.1)4"`` for 0.5 to
        4 in steps of 0.1. A factor that is left out takes its default levels.

    Returns
    -------
    xarray.Dataset
        The variables ``rel_bias``, ``rel_mse`` and ``efficiency``, and those of any other loss or measure. Each
        has a dimension for every factor that it depends on. A study with a ``loss`` of its own has ``risk`` in
        place of the first two. A simulation adds ``NAME_mcse``, the Monte Carlo standard error of ``NAME``.
        A risk that diverges is ``inf``. A variable with NaN cells says why in its attribute ``nan_reasons``.

    Raises
    ------
    UsageError
        If a name or a level is wrong, the grid has more than 50 million cells, or a risk cannot be computed.

    Warns
    -----
    UserWarning
        For each text that a variable holds in its attribute ``warnings``, and each in the attribute
        ``fit_messages``, which counts the failures and warnings of the study's fits.

    See Also
    --------
    open_cube : Read the same variables from a finished run.
    dominance : Find the range in which the efficiency is above 1.

    Examples
    --------
    From :math:`r` failures, the maximum likelihood estimate of an exponential failure rate has the relative bias
    :math:`1/(r - 1)`:

    >>> from shrinkcube import risk_grid
    >>> risk_grid("bayes_rate", "mle", r=[3, 5, 11]).rel_bias.values.round(6).tolist()
    [0.5, 0.25, 0.1]

    The Bayes estimator halves the mean squared error if the guess is right, and a simulation agrees:

    >>> cell = {"r": 6, "truth_ratio": 1, "c": 3}
    >>> exact = risk_grid("bayes_rate", "bayes", **cell)
    >>> round(exact.efficiency.item(), 6)
    1.991826
    >>> simulated = risk_grid("bayes_rate", "bayes", replicates=10_000, **cell)
    >>> abs(simulated.rel_mse - exact.rel_mse).item() < 3 * simulated.rel_mse_mcse.item()
    True
    """
    # A study may have a factor of this name, whose levels are given by the same keyword.
    are_levels = not all(isinstance(item, Measure) for item in np.ravel(np.array(measures, dtype=object)))
    if are_levels and "measures" in bind(study, estimator, plugins)[0].factors:
        levels["measures"], measures = measures, ()
    bound, name = bind(study, estimator, plugins, measures, baseline)
    options: dict[str, Any] = {"workers": workers, "summaries": summaries, "baseline": baseline}
    levels |= {
        key: options.pop(key) for key in list(options) if key in bound.factors and options[key] is not None
    }
    workers, against = options.get("workers"), options.get("baseline") or ""
    summaries = check_summaries(bound, options.get("summaries") or (), replicates)
    if against or summaries:
        bound = bound.varied(Variant(getattr(against, "name", against), summaries))
    if workers is not None and not (isinstance(workers, Integral) and int(workers) >= 1):
        raise UsageError(f"workers must be a whole number from 1, not {workers!r}")
    fitting = FitOptions(workers and int(workers))
    found = risk_dataset(
        bound, name, levels, replicates=replicates, seed=seed, losses=losses, fitting=fitting
    )
    warned = {text for variable in found.values() for text in variable.attrs.get("warnings", ())}
    for text in (*sorted(warned), *found.attrs.get("fit_messages", ())):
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
    results: str | Path | None = None,
    **levels: Any,
) -> "xr.Dataset":
    """Draw single replicates of a simulation again, to see their statistics and every estimate.

    A replicate is one simulated sample. Choose replicates either by number, with ``replicate``, or as those in
    which an estimator did worst, with ``worst``.

    Parameters
    ----------
    study : str or Study
        The study, or its name.
    replicates : int
        How many replicates the simulation had.
    replicate : int or sequence of int, optional
        The numbers of up to 10,000 replicates, counted from 0. Give this or ``worst``.
    worst : str or function, optional
        An estimator, by name or as a function marked with ``@estimator``. Its replicates of greatest loss are
        returned, the greatest first. Give this or ``replicate``.
    top : int, default 5
        With ``worst``: how many replicates to return, up to 10,000.
    measure : str, optional
        With ``worst``: the name of the measure that ranks the replicates. The default is the study's loss, which
        is relative squared error unless the study has its own.
    seed : int, default 2011
        The seed that the simulation had.
    plugins : sequence of str or path, optional
        Plug-in files to load. By default there are none.
    results : str or path, optional
        A results folder or an archive whose stored fits are to be read. The study must come from ``plugins``. By
        default, samples that this process has not yet fitted are fitted now.
    **levels
        One level of each factor, by its name. A factor with a single default level may be left out.

    Returns
    -------
    xarray.Dataset
        A variable for each statistic, the ``truth``, each result of a fit, each estimator, and each interval
        as ``ESTIMATOR_INTERVAL``, along the dimension ``replicate``. A whole sample or an interval has a second
        dimension, and a sample's named column is ``STATISTIC_COLUMN``. The coordinate ``in_event`` tells whether a
        replicate meets the study's condition ``given``. With ``worst``, ``loss`` holds the values that were ranked.

    Raises
    ------
    UsageError
        If both or neither of ``replicate`` and ``worst`` are given, or the levels do not pick out one cell.

    Warns
    -----
    UserWarning
        For each estimator that is left out because one of its own factors was not given a single level, and for
        each failure or warning of a fit.

    Examples
    --------
    Maximum likelihood estimates a failure rate of 1 by the 4 failures over the total time on test, ``s``. Its
    worst replicate in a thousand had a very short test:

    >>> from shrinkcube import replay
    >>> cell = {"r": 4, "truth_ratio": 1, "k": 0.5, "c": 3}
    >>> worst = replay("bayes_rate", replicates=1000, worst="mle", top=1, **cell)
    >>> worst.replicate.item(), round(worst.s.item(), 3), round(worst.mle.item(), 2)
    (219, 0.518, 7.72)
    >>> bool(worst.mle == 4 / worst.s), bool(worst.loss == (worst.mle - 1) ** 2)
    (True, True)
    """
    bound, name = bind(study, worst or "", plugins)
    numbers = None if replicate is None else np.ravel(replicate).tolist()
    if results is not None and "results" in bound.factors:
        levels["results"], results = results, None
    fitting = FitOptions(earlier=stored_fits(results, bound, plugins, seed))
    found = chosen_replicates(bound, levels, numbers, name or None, top, measure, replicates, seed, fitting)
    for number, text in [(n, x) for n, own in zip(found.numbers, found.messages, strict=True) for x in own][
        :10
    ]:
        warnings.warn(f"in replicate {number}, {text}", stacklevel=2)
    for left_out, needs in found.left_out.items():
        warnings.warn(f"{left_out} is left out: give {' and '.join(needs)}", stacklevel=2)
    return found.dataset(bound, replicates, seed)


def chosen_replicates(
    study: Study,
    levels: dict[str, Any],
    numbers: Sequence[int] | None,
    worst: str | None,
    top: int,
    measure: str | None,
    replicates: int,
    seed: int,
    fitting: FitOptions,
) -> Replay:
    if (numbers is None) == (worst is None) or (measure and not worst):
        raise UsageError(
            "give either the number of a replicate, or the estimator whose worst ones are wanted"
        )
    if worst is None:
        return replay_replicates(study, levels, numbers or (), replicates, seed, fitting)
    numbers, losses = greatest_losses(study, levels, worst, measure, top, replicates, seed, fitting)
    return replace(replay_replicates(study, levels, numbers, replicates, seed, fitting), losses=losses)


def minimax(
    study: Study, unknown: str, /, *, between: Sequence[float], relative: bool = True, **levels: Any
) -> "Solution":
    r"""Solve for the estimator whose worst mean squared error over a range of the unknown is least.

    For a statistic :math:`X`, an unknown :math:`\theta` from :math:`a` to :math:`b`, and the study's true value
    :math:`\tau(\theta)`, the estimator :math:`T` minimises

    .. math::

        \max_{a \le \theta \le b} R(\theta, T), \qquad
        R(\theta, T) = E_\theta\left[\left(\frac{T(X)}{\tau(\theta)} - 1\right)^2\right].

    Parameters
    ----------
    study : Study
        A study with one statistic, whose law is ``Gamma``, ``Normal``, ``Poisson`` or ``Binomial``. The law and
        the truth must depend on ``unknown``. The study may have no ``given`` or ``loss``.
    unknown : str
        The name of the factor :math:`\theta`.
    between : pair of float
        Its least and greatest value, :math:`a` and :math:`b`.
    relative : bool, default True
        Whether errors are shares of the truth, which must then be positive. If False, the risk :math:`R` is
        :math:`E_\theta[(T(X) - \tau(\theta))^2]`.
    **levels
        One level of each other factor, by its name. A factor with a single default level may be left out.

    Returns
    -------
    Solution
        The estimator: call it with values of the statistic to get estimates. It also has:

        ``certificate``
            Its worst ``risk`` over the range, the ``lower_bound`` below which no estimator's worst risk can lie,
            and their ``gap``, ``risk / lower_bound - 1``, which is at most 0.5 %.
        ``risk(values)``
            Its risk :math:`R` at values of the unknown.
        ``prior``
            The prior from which the lower bound comes, as two arrays: values of the unknown, and probabilities.

    Raises
    ------
    UsageError
        If the study is of another kind, or no solution can be shown to be that close to the bound.

    See Also
    --------
    safe : The best estimator when there is a guess but no range.
    estimate : Apply both estimators to the data of a life test.

    Examples
    --------
    If the mean of a unit normal is known to be from -1 to 1, the minimax estimator is :math:`\tanh x`, and its
    worst risk is 0.45 (Casella and Strawderman, 1981):

    >>> import math
    >>> from shrinkcube import Factor, Normal, Study, estimator, minimax
    >>> normal = Study(
    ...     "normal",
    ...     factors=[Factor("mu", 0)],
    ...     law={"x": lambda mu: Normal(mu)},
    ...     truth=lambda mu: mu,
    ...     baseline="observed",
    ... )
    >>> @estimator(normal)
    ... def observed(x):
    ...     return x
    >>> best = minimax(normal, "mu", between=(-1, 1), relative=False)
    >>> print(f"{best(0.5):.3f} {math.tanh(0.5):.3f} {best.certificate.risk:.2f}")
    0.462 0.462 0.45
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
    r"""Solve for the estimator that gains most at a guess, among those whose gain is nowhere below a floor.

    The gain of an estimator :math:`T` is the mean squared error :math:`R` of the study's baseline estimator
    :math:`B`, divided by its own. With a guess :math:`\theta_0` and a floor :math:`G`, the estimator minimises
    :math:`R(\theta_0, T)` subject to

    .. math::

        \frac{R(\theta, B)}{R(\theta, T)} \ge G \quad \text{for every } \theta.

    Parameters
    ----------
    study : Study
        A study with one statistic, whose law is ``Gamma``, ``Normal``, ``Poisson`` or ``Binomial``. The law and
        the truth must depend on ``unknown``. The study may have no ``given`` or ``loss``.
    unknown : str
        The name of the factor :math:`\theta`. The floor holds over the whole domain of that factor.
    guess : float
        The guessed value :math:`\theta_0`.
    min_gain : float, default 1
        The floor :math:`G`, at least 0.1. At 1 the estimator is never worse than the baseline; at 0.8 its mean
        squared error may be a quarter larger.
    relative : bool, default True
        Whether errors are shares of the truth, which must then be positive. If False, they are plain differences.
    **levels
        One level of each other factor, by its name. A factor with a single default level may be left out.

    Returns
    -------
    Solution
        The estimator: call it with values of the statistic to get estimates. It also has:

        ``certificate``
            Its ``risk`` at the guess, the ``lower_bound`` on that risk for any estimator that keeps the floor,
            and their ``gap``, ``risk / lower_bound - 1``, which is at most 2 %. Also the ``floor`` that was
            solved for, and the ``least_gain`` that was found, which keeps ``min_gain`` to 0.1 %.
        ``risk(values)``
            Its risk :math:`R` at values of the unknown.
        ``prior``
            The prior from which the lower bound comes, as two arrays: values of the unknown, and probabilities.

    Raises
    ------
    UsageError
        If the study is of another kind, no estimator keeps the floor, or no solution can be shown to be that
        close to the bound.

    See Also
    --------
    minimax : The best estimator when the unknown is known to lie in a range.
    estimate : Apply both estimators to the data of a life test.

    Examples
    --------
    One observation of a unit normal has the risk 1 at every mean. Accepting a risk of up to 1 / 0.8 = 1.25
    brings that down to 0.37 when the mean is the guessed 0:

    >>> from shrinkcube import Factor, Normal, Study, estimator, safe
    >>> normal = Study(
    ...     "normal",
    ...     factors=[Factor("mu", 0)],
    ...     law={"x": lambda mu: Normal(mu)},
    ...     truth=lambda mu: mu,
    ...     baseline="observed",
    ... )
    >>> @estimator(normal)
    ... def observed(x):
    ...     return x
    >>> cautious = safe(normal, "mu", guess=0, min_gain=0.8, relative=False)
    >>> print(f"{cautious.risk(0):.2f} {cautious.risk(range(1, 11)).max():.2f}")
    0.37 1.25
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
