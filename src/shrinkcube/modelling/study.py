"""What a study is. Built-in ones and plug-ins are written with the same parts.

Every function of a study names its inputs by its arguments: a factor, a statistic of the law, a derived quantity
or another estimator. It receives NumPy floats that broadcast, and works element by element.
"""

import copy
import inspect
from collections.abc import Collection, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, wraps
from typing import Any, NoReturn

import numpy as np

from shrinkcube.errors import UsageError, unknown_name
from shrinkcube.levels import NOT_IN_ROWS, in_rows
from shrinkcube.modelling.declared import Declared, Estimator, Fit, Formula, Measure
from shrinkcube.modelling.factor import TARGET, Factor, Targets, check_name
from shrinkcube.modelling.scope import Scope, arguments, with_signature
from shrinkcube.modelling.variant import Variant
from shrinkcube.modelling.vectors import unpacked

# Among a study's formulas, the event on which its risks are conditional. No function can have this name.
EVENT = "the event"
# The argument by which a fit gets its random generator.
RNG = "rng"
# In a study that reads stored fits, the statistic by which they are looked up. It is also their dimension.
REPLICATE = "replicate"


@dataclass(frozen=True)
class Undefined:
    """Cells where `when` is true are NaN, in every variable that has its factors but those it `spares`."""

    reason: str
    when: Formula
    spares: tuple[str, ...] = ()


class Study:
    """An estimation problem: the factors to vary, the law of the data, the true value and the estimator to beat.

    Add estimators to it with ``@estimator(study)``. Every function of a study gets its inputs by the names of its
    arguments, such as a factor or a statistic. Unless it is ``like`` another, a study needs ``law``, ``baseline``,
    and one of ``truth`` and ``log_truth``.

    Parameters
    ----------
    name : str
        Its name: up to 60 ASCII letters, digits and underscores, starting with a letter.
    factors : list of Factor, optional
        The quantities that a grid varies. By default there are none.
    law : dict of str to function
        For the name of each statistic, a function of factors and earlier statistics that returns its law:
        ``Gamma``, ``Normal``, ``Poisson``, ``Binomial``, ``Sampled``, ``Lifetimes`` or a frozen distribution of
        ``scipy.stats``. Exact risk takes one or two statistics, and simulation any number.
    baseline : str
        The name of the estimator that efficiency is measured against.
    truth : function
        A function of factors that returns the true value. That may not be 0, unless the study has a ``loss``.
    log_truth : function, optional
        In place of ``truth``: a function that returns its logarithm, where that keeps more digits.
    guess_axis : str or sequence of str, optional
        The factor that is 1 when the guess is right, or the two ends of a guessed interval. ``plot`` and
        ``dominance`` run along it. By default there is none.
    undefined : dict of str to function, optional
        Reasons, each with a condition on factors. Cells that meet a condition are NaN, with that reason. By
        default every cell is defined.
    title : str, optional
        A title, for listings and the report.
    citation : str, optional
        The source to cite, for the report and the cubes.
    paper : str, optional
        The short name of the paper that the study comes from. It is kept, and has no effect.
    methods : list of str, optional
        Which of ``"exact"`` and ``"simulated"`` it offers. The default is both, or only simulation with more than
        two statistics. Give ``["simulated"]`` for a law that can only be sampled.
    bounded : bool, default False
        For built-in studies only: whether all their estimators are bounded, so that every moment exists.
    given : function, optional
        A condition on the statistics, such as at least one failure. Every mean is then conditional on it.
    loss : function, optional
        A function of ``estimate``, ``truth`` and factors, to take the place of relative squared error. The
        variables are then ``risk`` and ``efficiency``, without ``rel_bias`` or ``rel_mse``.
    like : Study or str, optional
        Another study, or its name. This one inherits its factors, laws, derived quantities, estimators and
        measures, except for the parts that are given here.
    targets : list of str, optional
        The names of several quantities to estimate, which become the factor ``target``. The truth and the results
        of a fit then have an entry for each, in this order. Estimators, intervals and measures get one target's
        entry at a time. By default there is one target, and no such factor.

    Raises
    ------
    UsageError
        If the name is malformed or a needed part is missing. Whether the functions fit together is checked when
        the study is first used.

    Examples
    --------
    The average of :math:`r` exponential lives of mean 1 is pulled halfway to a guess. If the guess is right, that
    halves every error, so the efficiency is 4:

    >>> from shrinkcube import Factor, Gamma, Study, estimator, risk_grid
    >>> life = Study(
    ...     "life",
    ...     factors=[Factor("r", 4, integer=True), Factor("guess", [1, 1.5, 2], "(0, inf)")],
    ...     law={"total": lambda r: Gamma(r)},
    ...     truth=lambda: 1,
    ...     baseline="average",
    ...     guess_axis="guess",
    ... )
    >>> @estimator(life)
    ... def average(total, r):
    ...     return total / r
    >>> @estimator(life)
    ... def halfway(average, guess):
    ...     return (average + guess) / 2
    >>> risk_grid(life, halfway).efficiency.sel(r=4).values.round(6).tolist()
    [4.0, 2.0, 0.8]
    """

    def __init__(
        self,
        name: str,
        *,
        factors: Iterable[Factor] = (),
        law: Mapping[str, Formula] | None = None,
        baseline: str = "",
        truth: Formula | None = None,
        log_truth: Formula | None = None,
        guess_axis: str | Sequence[str] = (),
        undefined: Mapping[str, Any] | Iterable[Undefined] = (),
        title: str = "",
        citation: str = "",
        paper: str | None = None,
        methods: Sequence[str] | None = None,
        bounded: bool = False,
        given: Formula | None = None,
        loss: Formula | None = None,
        like: "Study | str | None" = None,
        targets: Sequence[str] = (),
    ) -> None:
        self.name = check_name("a study", name)
        if (truth is None) == (log_truth is None) and (truth or not like):
            raise UsageError(f"study {name}: give either truth or log_truth, as a function of factors")
        if not (like or (law and baseline)):
            raise UsageError(f"study {name}: give a law of one or more statistics and a baseline, or like=")
        if methods is not None and (not methods or set(methods) - {"exact", "simulated"}):
            raise UsageError(f"study {name}: methods are 'exact' and 'simulated', in a list")
        self.factors = {factor.name: factor for factor in factors}
        if len(targets):
            if TARGET in self.factors:
                raise UsageError(
                    f"study {name}: targets= makes the factor {TARGET}, so leave that out of factors"
                )
            self.factors[TARGET] = Targets(targets)
        self.law = dict(law or {})
        self.like, self.loss = like, loss
        self.baseline = baseline
        self.guess_axes = (guess_axis,) if isinstance(guess_axis, str) else tuple(guess_axis)
        self.guess_axis = self.guess_axes[0] if self.guess_axes else None
        if isinstance(undefined, Mapping):
            undefined = [Undefined(reason, when) for reason, when in undefined.items()]
        self.undefined = tuple(undefined)
        self.title, self.citation, self.paper, self.methods = title, citation, paper, tuple(methods or ())
        # Whether the study's own estimators are bounded, so that all their moments exist.
        self.bounded = bounded
        self.logged_truth = log_truth is not None
        self.formulas: dict[str, Formula] = {} if given is None else {EVENT: given}
        if truth is not None or log_truth is not None:
            self.formulas["truth"] = truth or (lambda log_truth: np.exp(log_truth))
            self.formulas["log_truth"] = log_truth or (lambda truth: np.log(truth))
        # What is declared on this very object. A catalog's copy has it all, checked, in `estimators`.
        self.declared: dict[str, Declared] = {}
        self.estimators: dict[str, Estimator] = {}
        self.fits: dict[str, Fit] = {}
        # By formula: what its author has declared; and, once bound, the formulas whose NaN makes it fail.
        self.handles_failures: dict[str, bool] = {}
        self.failing: dict[str, tuple[str, ...]] = {}
        # In a copy that reads stored fits: the study that it is a copy of.
        self.without_stored_fits: Study | None = None
        self.variant = Variant()
        self.plugin = False
        self.origin = ""
        # The studies that it is like, nearest first, each with its plug-in file.
        self.ancestors: dict[str, str] = {}

    def varied(self, variant: Variant) -> "Study":
        """A copy of a bound study, as a config asks for it."""
        study = copy.copy(self)
        study.variant, study.baseline = variant, self.estimator(variant.baseline or self.baseline).name
        return study

    @property
    def targets(self) -> tuple[str, ...]:
        return factor.choices if isinstance(factor := self.factors.get(TARGET), Targets) else ()

    def undefined_in(self, dims: Collection[str]) -> list[Undefined]:
        """The rules that apply to a variable with these dimensions. Those on the law's factors come first."""
        needs = [(rule, set(self.factors_of(arguments(rule.when)))) for rule in self.undefined]
        needs.sort(key=lambda pair: not pair[1] <= set(self.fixed_factors))
        rules = [rule for rule, factors in needs if factors <= set(dims)]
        if len(shared := [name for name in self.variant.row_factors if name in dims]) > 1:
            listed = in_rows(self.variant.designs, shared)
            rules.insert(0, Undefined(NOT_IN_ROWS, with_signature(shared, lambda **at: ~listed(at))))
        return rules

    @property
    def conditions(self) -> tuple[str, ...]:
        """The name of the event on which its risks are conditional, if there is one."""
        return (EVENT,) if EVENT in self.formulas else ()

    @property
    def fixed_factors(self) -> tuple[str, ...]:
        """The factors that functions receive one level at a time: those of the law and the event, and schemes."""
        schemes = [name for name, factor in self.factors.items() if factor.is_scheme]
        return self.factors_of([*self.law, *self.conditions, *schemes])

    @property
    def functions(self) -> list[Declared]:
        """Every estimator, and every measure of each."""
        return [function for own in self.estimators.values() for function in (own, *own.measures.values())]

    @property
    def intervals(self) -> dict[str, Measure]:
        """The formula that gives each interval's ends, with one of its measures."""
        return {x.ends: x for own in self.estimators.values() for x in own.measures.values() if x.part}

    @property
    def origins(self) -> set[str]:
        """The plug-in files that define the study itself."""
        return {self.origin, *self.ancestors.values()}

    def derived(self, formula: Formula | None = None, *, handles_failures: bool | None = None) -> Any:
        """Register a quantity that the study's other functions can take as an argument. Use it as a decorator.

        Parameters
        ----------
        formula : function
            A function of factors, statistics and other derived quantities. Its name becomes the quantity's.
        handles_failures : bool, optional
            If True, it gives a value where an argument has failed, so what takes it does not fail. If False, what
            takes it fails wherever one of its arguments is NaN. By default only a fit's failure is passed on.

        Returns
        -------
        function
            ``formula``, unchanged; or, given ``handles_failures`` alone, the decorator.

        Examples
        --------
        >>> from shrinkcube import Gamma, Study, estimator, risk_grid
        >>> life = Study("life", law={"total": lambda: Gamma(4)}, truth=lambda: 1, baseline="shrunk")
        >>> @life.derived
        ... def average(total):
        ...     return total / 4
        >>> @estimator(life)
        ... def shrunk(average):
        ...     return 0.8 * average
        >>> round(risk_grid(life, shrunk).rel_bias.item(), 6)
        -0.2
        """
        if formula is None:
            return partial(self.derived, handles_failures=handles_failures)
        self.formulas[formula.__name__] = formula
        self._declare_handling([formula.__name__], handles_failures)
        return formula

    def _declare_handling(self, names: Sequence[str], handles: bool | None) -> None:
        kept = {name: own for name, own in self.handles_failures.items() if name not in names}
        self.handles_failures = kept | ({} if handles is None else dict.fromkeys(names, handles))

    def fit(
        self,
        function: Formula | None = None,
        /,
        *,
        returns: str | Sequence[str] = (),
        handles_failures: bool = False,
    ) -> Any:
        """Register a function of one sample, such as a call of an optimiser. Use it as a decorator.

        It is called once for each simulated sample, however many estimators and measures use its result. They take
        that by the function's name, as an array with a row for each replicate. A study with a fit is only simulated.

        If the function raises or returns NaN, the fit has failed, and so has whatever takes that result. Risks are
        then conditional on success, and ``failure_share`` is the chance of failure.

        Parameters
        ----------
        function : function
            Its arguments are found by name: the statistics of one replicate, single levels of factors, derived
            quantities, other fits' results, and ``rng``, a ``numpy.random.Generator`` of the replicate's own, from
            which it must take every random number. It returns a number, or a vector of up to 1,024 numbers. In a
            study with ``targets``, a vector has an entry for each.
        returns : list of str, optional
            The names of several results, which the function returns in this order. By default it has one.
        handles_failures : bool, default False
            Whether to call it even where another fit that it takes has failed, with NaN for that result.

        Returns
        -------
        function
            ``function``, unchanged; or, given ``returns`` alone, the decorator.

        See Also
        --------
        open_fits : Read every replicate's results from a finished run.

        Examples
        --------
        The bootstrap standard error of the mean of ten lives is a little below the true one, 0.32:

        >>> from shrinkcube import Gamma, Lifetimes, Study, estimator, measure, risk_grid
        >>> life = Study("life", law={"x": lambda: Lifetimes(Gamma(1), 10)}, truth=lambda: 1, baseline="usual")
        >>> @life.fit(returns=["mean", "se"])
        ... def bootstrap(x, rng):
        ...     return x.mean(), rng.choice(x, (200, 10)).mean(axis=1).std()
        >>> @estimator(life)
        ... def usual(mean):
        ...     return mean
        >>> @measure(life)
        ... def mean_se(se):
        ...     return se
        >>> round(risk_grid(life, usual, replicates=1000).mean_se.item(), 1)
        0.3
        """
        if function is None:
            return partial(self.fit, returns=returns, handles_failures=handles_failures)
        if not callable(function):
            raise UsageError(f'name the results by keyword, as in @{self.name}.fit(returns=["ml", "se"])')
        name = check_name("a fit", getattr(function, "__name__", None))
        outputs = (returns,) if isinstance(returns, str) else tuple(returns) or (name,)
        for output in self.fits.pop(name).outputs if name in self.fits else ():
            del self.formulas[output]
        for output in outputs:
            if (
                check_name("a fit's result", output) in (*self.formulas, *self.law)
                or outputs.count(output) > 1
            ):
                raise UsageError(f"fit {name}: {self.name} already uses the name {output}; choose another")

        # It shows what the results depend on. A simulation puts their stored values in its place.
        @wraps(function)
        def formula(**given: Any) -> NoReturn:
            raise UsageError(f"{name} is a fit, and has values only in a simulation")

        parameters = inspect.signature(function).parameters
        formula.__signature__ = inspect.Signature([x for x in parameters.values() if x.name != RNG])  # type: ignore[attr-defined]
        self.formulas |= dict.fromkeys(outputs, formula)
        self.fits[name] = Fit(
            self.name, function, plugin=True, outputs=outputs, handles_failures=handles_failures
        )
        return function

    @property
    def fit_outputs(self) -> tuple[str, ...]:
        return tuple(output for fit in self.fits.values() for output in fit.outputs)

    def estimator(self, name: str) -> Estimator:
        if name not in self.estimators:
            raise UsageError(f"{self.name}: " + unknown_name("estimator", name, self.estimators))
        return self.estimators[name]

    def evaluate(self, name: str, /, **values: Any) -> Any:
        """An estimator or derived quantity at the given statistic and factors, in any consistent units."""
        given = {
            key: value if np.asarray(value).dtype.kind not in "iub" else np.asarray(value, float)[()]
            for key, value in values.items()
        }
        given = {key: np.float64(value) if type(value) is float else value for key, value in given.items()}
        with np.errstate(all="ignore"):
            return unpacked(Scope(self.formulas, given)[name])

    def reach(self, names: Iterable[str], ends: Container[str] = ()) -> set[str]:
        """`names` and everything they are computed from, down to the factors of the law, or to any of the `ends`."""
        found: set[str] = set()
        pending = list(names)
        while pending:
            name = pending.pop()
            if name not in found:
                found.add(name)
                if name not in ends and (formula := self.formulas.get(name) or self.law.get(name)):
                    pending += arguments(formula)
        return found

    def factors_of(self, names: Iterable[str]) -> tuple[str, ...]:
        found = self.reach(names)
        return tuple(name for name in self.factors if name in found)

    def statistics_of(self, names: Iterable[str]) -> tuple[str, ...]:
        found = self.reach(names)
        return tuple(name for name in self.law if name in found)

    def estimators_of(self, names: Iterable[str], ends: Container[str] = ()) -> tuple[Estimator, ...]:
        """The estimators that are among `names` or behind them, but not behind an estimator, a fit or one of `ends`."""
        found, pending, fitted = set(), list(names), self.fit_outputs
        while pending:
            name = pending.pop()
            if own := {name, name.removeprefix("log_")} & set(self.estimators):
                found |= own
            elif name in self.formulas and name not in fitted and name not in ends:
                pending += arguments(self.formulas[name])
        return tuple(estimator for name, estimator in self.estimators.items() if name in found)

    def jumps_of(self, declared: Declared) -> Mapping[str, Formula]:
        if callable(declared.jumps):
            return {list(self.law)[-1]: declared.jumps}
        return declared.jumps or {}
