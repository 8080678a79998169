"""What a study and an estimator are. Built-in ones and plug-ins are written with the same parts.

Every function here names its inputs by its arguments: a factor, a statistic of the law, a derived quantity
or another estimator. It receives NumPy floats that broadcast, and works element by element.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, TypeVar

import numpy as np

from shrinkcube.errors import UsageError, unknown_name
from shrinkcube.models.factor import Factor, check_name
from shrinkcube.models.scope import Scope, arguments

Formula = Callable[..., Any]
F = TypeVar("F", bound=Formula)


@dataclass(frozen=True)
class Undefined:
    """Cells where `when` is true are NaN, in every variable that has its factors but those it `spares`."""

    reason: str
    when: Formula
    spares: tuple[str, ...] = ()


@dataclass(eq=False)
class Estimator:
    """A function of a study's statistic and factors. Made by the `estimator` decorator."""

    study: str
    function: Formula
    factors: tuple[Factor, ...] = ()
    jumps: Formula | Mapping[str, Formula] | None = None
    oracle: bool = False
    log: bool = False
    # For "error" or a further loss, a function of factors: the order below which its moments exist.
    moments: Mapping[str, Formula] = field(default_factory=dict)
    # Levels at which an estimator that is otherwise usable needs the truth.
    oracle_levels: Mapping[str, str] = field(default_factory=dict)
    # Relative error asked of the quadrature's own, pessimistic, estimate.
    tolerance: float = 1e-9
    closed: Formula | None = None
    measures: dict[str, Formula] = field(default_factory=dict)
    plugin: bool = False
    origin: str = ""  # the name of the plug-in file that defines it

    @property
    def name(self) -> str:
        return self.function.__name__

    @property
    def doc(self) -> str:
        return " ".join((self.function.__doc__ or "").strip().split("\n\n")[0].split())

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        value = self.function(*args, **kwargs)
        return np.exp(value) if self.log else value

    def closed_form(self, formula: F) -> F:
        """Register a faster route to (rel_bias, rel_mse). Factors of the law reach it one at a time."""
        self.closed = formula
        return formula

    def measure(self, formula: F) -> F:
        """Register a further variable: the mean of `formula`, or its value if it takes no statistic."""
        self.measures[formula.__name__] = formula
        return formula

    def moved_to(self, study: "Study") -> "Estimator":
        """The same function under another law, where its closed form, measures and moments do not hold."""
        return replace(self, study=study.name, closed=None, measures={}, moments={})


class Study:
    """A sampling plan: factors, the law of its statistic, the truth, and the estimator to beat.

    `law` maps the name of each statistic (one or two, independent) to a function of factors that returns
    its law. Give `truth`, or `log_truth` where that keeps more digits. `guess_axis` names the factor that is
    1 when the guess is right (or the factors that scale with it). `undefined` maps a reason to a condition.
    """

    def __init__(
        self,
        name: str,
        *,
        factors: Iterable[Factor],
        law: Mapping[str, Formula],
        baseline: str,
        truth: Formula | None = None,
        log_truth: Formula | None = None,
        guess_axis: str | Sequence[str] = (),
        undefined: Mapping[str, Any] | Iterable[Undefined] = (),
        title: str = "",
        citation: str = "",
        paper: str | None = None,
        methods: Sequence[str] = ("exact", "simulated"),
        bounded: bool = False,
    ) -> None:
        self.name = check_name("a study", name)
        if (truth is None) == (log_truth is None):
            raise UsageError(f"study {name}: give either truth or log_truth, as a function of factors")
        if not 1 <= len(law) <= 2:
            raise UsageError(f"study {name}: its law must have one or two statistics, not {len(law)}")
        if not methods or set(methods) - {"exact", "simulated"}:
            raise UsageError(f"study {name}: methods are 'exact' and 'simulated', in a list")
        self.factors = {factor.name: factor for factor in factors}
        self.law = dict(law)
        self.baseline = baseline
        self.guess_axes = (guess_axis,) if isinstance(guess_axis, str) else tuple(guess_axis)
        self.guess_axis = self.guess_axes[0] if self.guess_axes else None
        if isinstance(undefined, Mapping):
            undefined = [Undefined(reason, when) for reason, when in undefined.items()]
        self.undefined = tuple(undefined)
        self.title, self.citation, self.paper, self.methods = title, citation, paper, tuple(methods)
        # Whether the study's own estimators are bounded, so that all their moments exist.
        self.bounded = bounded
        self.logged_truth = log_truth is not None
        self.formulas: dict[str, Formula] = {
            "truth": truth or (lambda log_truth: np.exp(log_truth)),
            "log_truth": log_truth or (lambda truth: np.log(truth)),
        }
        # Estimators declared on this very object. A catalog's copy has them all, checked, in `estimators`.
        self.declared: dict[str, Estimator] = {}
        self.estimators: dict[str, Estimator] = {}
        self.plugin = False
        self.origin = ""

    def derived(self, formula: F) -> F:
        """Register a quantity that other functions can name as an argument."""
        self.formulas[formula.__name__] = formula
        return formula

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
            return Scope(self.formulas, given)[name]

    def reach(self, names: Iterable[str]) -> set[str]:
        """`names` and everything they are computed from, down to the factors of the law."""
        found: set[str] = set()
        pending = list(names)
        while pending:
            name = pending.pop()
            if name not in found:
                found.add(name)
                if formula := self.formulas.get(name) or self.law.get(name):
                    pending += arguments(formula)
        return found

    def factors_of(self, names: Iterable[str]) -> tuple[str, ...]:
        found = self.reach(names)
        return tuple(name for name in self.factors if name in found)

    def statistics_of(self, names: Iterable[str]) -> tuple[str, ...]:
        found = self.reach(names)
        return tuple(name for name in self.law if name in found)

    def jumps_of(self, estimator: Estimator) -> Mapping[str, Formula]:
        if callable(estimator.jumps):
            return {list(self.law)[-1]: estimator.jumps}
        return estimator.jumps or {}


def _constant(value: float) -> Formula:
    return lambda: value


def estimator(
    study: Study | str,
    *,
    factors: Iterable[Factor] = (),
    jumps: Formula | Mapping[str, Formula] | None = None,
    oracle: bool = False,
    log: bool = False,
    moments: float | Formula | Mapping[str, float | Formula] | None = None,
) -> Callable[[Formula], Estimator]:
    """Declare the decorated function an estimator of `study`.

    `factors` are its own tuning constants. `jumps` returns the values of the statistic at which it jumps or
    has a kink; with two statistics, map each name to such a function, where the second may use the first.
    An `oracle` needs the unknown truth. With `log`, the function returns the logarithm of the estimate.
    `moments` is the order below which the error's moments exist, as a number or a function of factors; for
    further losses, map "error", "linex" or "entropy" to the order for each.
    """
    if not isinstance(study, Study | str):
        raise UsageError('name the study in the decorator, as in @estimator("bayes_rate")')
    own = (factors,) if isinstance(factors, Factor) else tuple(factors)
    if not all(isinstance(factor, Factor) for factor in own):
        raise UsageError('factors must be a list such as [Factor("level", [0.01, 0.05], "(0, 1)")]')

    orders = moments if isinstance(moments, Mapping) else {} if moments is None else {"error": moments}
    for of, order in orders.items():
        if of not in (kinds := ("error", "linex", "entropy")):
            raise UsageError("moments: " + unknown_name("key", of, kinds))
        if not (callable(order) or (isinstance(order, Real) and not isinstance(order, bool))):
            raise UsageError(f"moments must be a number or a function such as lambda r: r, not {order!r}")

    def declare(function: Formula) -> Estimator:
        check_name("an estimator", getattr(function, "__name__", None))
        made = Estimator(study if isinstance(study, str) else study.name, function, own, jumps, oracle, log)
        made.moments = {of: order if callable(order) else _constant(order) for of, order in orders.items()}
        if isinstance(study, Study):
            study.declared[made.name] = made
        return made

    return declare
