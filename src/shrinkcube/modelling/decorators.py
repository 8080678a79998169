"""The decorators `estimator` and `measure`, which declare a function on a study."""

from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from typing import Any, TypeVar

from shrinkcube.errors import UsageError, unknown_name
from shrinkcube.modelling.declared import Declared, Estimator, Formula, Jumps, Measure
from shrinkcube.modelling.factor import Factor, check_name
from shrinkcube.modelling.study import Study

D = TypeVar("D", bound="Declared")


def _constant(value: float) -> Formula:
    return lambda: value


def _declaration(
    study: Study | str, factors: Iterable[Factor], moments: Any, decorator: str
) -> dict[str, Any]:
    """The checked arguments that both decorators take."""
    if not isinstance(study, Study | str):
        raise UsageError(f'name the study in the decorator, as in @{decorator}("bayes_rate")')
    own = (factors,) if isinstance(factors, Factor) else tuple(factors)
    if not all(isinstance(factor, Factor) for factor in own):
        raise UsageError('factors must be a list such as [Factor("level", [0.01, 0.05], "(0, 1)")]')
    orders = moments if isinstance(moments, Mapping) else {} if moments is None else {"error": moments}
    for of, order in orders.items():
        if of not in (kinds := ("error", "linex", "entropy")):
            raise UsageError("moments: " + unknown_name("key", of, kinds))
        if not (callable(order) or (isinstance(order, Real) and not isinstance(order, bool))):
            raise UsageError(f"moments must be a number or a function such as lambda r: r, not {order!r}")
    return {
        "study": study if isinstance(study, str) else study.name,
        "factors": own,
        "moments": {of: order if callable(order) else _constant(order) for of, order in orders.items()},
    }


def _registered(study: Study | str, made: D, kind: str) -> D:
    check_name(kind, getattr(made.function, "__name__", None))
    if isinstance(study, Study):
        study.declared[made.name] = made
    return made


def estimator(
    study: Study | str,
    *,
    factors: Iterable[Factor] = (),
    jumps: Jumps = None,
    oracle: bool = False,
    log: bool = False,
    moments: float | Formula | Mapping[str, float | Formula] | None = None,
    may_fail: bool = False,
    handles_failures: bool | None = None,
) -> Callable[[Formula], Estimator]:
    """Return a decorator that makes a function an estimator of a study.

    The function's name becomes the estimator's, and its docstring the description. Its arguments are found by
    name: a statistic, a factor, a derived quantity or another estimator. They are NumPy floats or arrays that
    broadcast, so work element by element, with ``np.where`` in place of ``if``.

    Parameters
    ----------
    study : str or Study
        The study, or its name. A ``Study`` gains the estimator at once. With a name, pass the decorated function
        to ``risk_grid``, or load its file as a plug-in.
    factors : list of Factor, optional
        The estimator's own tuning constants. By default there are none.
    jumps : function or dict of str to function, optional
        A function that returns the values of the statistic at which the estimate jumps or has a kink. With two
        statistics, map each name to such a function; the second's may use the first statistic. By default jumps
        are found numerically, which can miss two that are very close together.
    oracle : bool, default False
        Whether it needs the unknown truth, and so cannot be used on data. It is marked so wherever it is shown.
    log : bool, default False
        Whether the function returns the logarithm of the estimate. Use it where the estimate can underflow.
    moments : float, function or dict, optional
        The order below which the moments of its error exist, as a number or a function of factors. A finite bias
        needs more than 1, and a finite mean squared error more than 2. For other losses, give a dict with the keys
        ``"error"``, ``"linex"`` or ``"entropy"``. By default this is worked out from the function and the law.
    may_fail : bool, default False
        Whether it returns NaN where its fit fails. Its risks are then conditional on success, and the variable
        ``failure_share`` is the chance of failure. Otherwise NaN is an error.
    handles_failures : bool, optional
        What happens where an argument is NaN. If True, it gives a value of its own there, such as a fallback. If
        False, it has failed too. By default it fails with any fit behind it, and a warning tells where it turns any
        other NaN into a number.

    Returns
    -------
    function
        The decorator. What it returns can still be called, and gives the estimate. That also has two decorators.
        ``@NAME.measure`` adds a measure to this estimator alone. ``@NAME.interval`` marks a function that returns
        the lower and the upper end of an interval, or NaN for none. An interval ``wald`` gives the variables
        ``wald_coverage``, ``wald_width``, ``wald_below`` and ``wald_above`` (the chances that it lies wholly below
        and above the truth), and ``wald_failure_share``. It takes the options ``factors``, ``jumps`` and
        ``handles_failures`` of ``measure``.

    See Also
    --------
    measure : Add a quantity whose mean is computed for every estimator.

    Examples
    --------
    In the study ``bayes_rate``, ``s`` is the total time on test until ``r`` failures. The unbiased estimate of the
    failure rate has the relative mean squared error :math:`1/(r - 2)`:

    >>> from shrinkcube import estimator, risk_grid
    >>> @estimator("bayes_rate")
    ... def unbiased(r, s):
    ...     return (r - 1) / s
    >>> risk_grid("bayes_rate", unbiased, r=[4, 6, 12]).rel_mse.values.round(6).tolist()
    [0.5, 0.25, 0.1]
    """
    shared = _declaration(study, factors, moments, "estimator")
    options: dict[str, Any] = {
        "jumps": jumps,
        "oracle": oracle,
        "log": log,
        "handles_failures": handles_failures,
    }
    options["may_fail"] = may_fail or handles_failures is not None
    return lambda function: _registered(
        study, Estimator(function=function, **shared, **options), "an estimator"
    )


def measure(
    study: Study | str,
    *,
    factors: Iterable[Factor] = (),
    jumps: Jumps = None,
    loss: bool = False,
    moments: float | Formula | None = None,
    handles_failures: bool | None = None,
) -> Callable[[Formula], Measure]:
    """Return a decorator that adds the mean of a function to the variables of every estimator of a study.

    Use it for a loss of your own, the coverage of an interval, or the chance of an event. The function takes any
    argument that an estimator can, and also ``truth`` and ``estimate``, which stands for each estimator in turn.
    Its mean becomes a variable with the function's name.

    Parameters
    ----------
    study : str or Study
        The study, or its name. A ``Study`` gains the measure at once. With a name, pass the decorated function to
        ``risk_grid`` in ``measures``, or load its file as a plug-in.
    factors : list of Factor, optional
        The measure's own constants, such as the level of an interval. By default there are none.
    jumps : function or dict of str to function, optional
        The values of the statistic at which the function jumps, as for ``estimator``. By default they are found
        numerically; declare them for the coverage of a narrow interval.
    loss : bool, default False
        Whether less is better. If so there is also a variable ``NAME_efficiency``: the baseline's mean divided by
        the estimator's.
    moments : float or function, optional
        The order below which the function's own moments exist, as a number or a function of factors. A finite
        mean needs more than 1. By default this is worked out from the function and the law.
    handles_failures : bool, optional
        If True, its mean is over all replicates, and it gets NaN for what has failed. If False, its mean leaves out
        the replicates in which an argument is NaN. By default it leaves out failed fits and estimators.

    Returns
    -------
    function
        The decorator. What it returns can still be called.

    Examples
    --------
    After one failure, maximum likelihood overestimates the failure rate with the chance :math:`1 - 1/e`:

    >>> from shrinkcube import measure, risk_grid
    >>> @measure("bayes_rate")
    ... def too_high(estimate, truth):
    ...     return estimate > truth
    >>> round(risk_grid("bayes_rate", "mle", measures=[too_high], r=1).too_high.item(), 6)
    0.632121
    """
    shared = _declaration(study, factors, moments, "measure")
    return lambda function: _registered(
        study,
        Measure(function=function, jumps=jumps, loss=loss, handles_failures=handles_failures, **shared),
        "a measure",
    )
