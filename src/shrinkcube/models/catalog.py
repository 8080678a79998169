"""The studies and estimators on offer: the built-in ones, joined with plug-ins and checked."""

import copy
import inspect
import io
import linecache
import re
import sys
import traceback
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from functools import cache, lru_cache, wraps
from hashlib import sha256
from importlib import import_module
from pathlib import Path
from tokenize import detect_encoding
from types import ModuleType
from typing import Any

import numpy as np

from shrinkcube.decoding import decode_text
from shrinkcube.errors import UsageError, unknown_name
from shrinkcube.models.scope import arguments
from shrinkcube.models.spec import Estimator, Formula, Study

# The papers' studies, which a config runs if it names none.
OF_PAPERS = (
    "two_stage",
    "pretest",
    "two_parameter",
    "bayes_rate",
    "bayes_reliability",
    "weibull_shape",
    "weibull_sampled",
)
BUILTIN = (*OF_PAPERS, "best_possible")
MAX_PLUGIN_BYTES = 1_000_000

# Variables of a cube and keywords of `risk_grid`: a factor of the same name would hide them.
RESERVED = {
    "rel_bias",
    "rel_mse",
    "efficiency",
    "replicates",
    "seed",
    "losses",
    "plugins",
    "truth",
    "log_truth",
}
RESERVED |= {f"{loss}_{what}" for loss in ("linex", "entropy") for what in ("risk", "efficiency")}
RESERVED |= {"linex_a", "entropy_q"}


@dataclass(frozen=True)
class Plugin:
    """A plug-in as text, so that it reaches workers that cannot see the file."""

    name: str
    source: str

    @classmethod
    def read(cls, path: str | Path) -> "Plugin":
        path = Path(path)
        try:
            if not path.is_file():
                raise UsageError(f"plug-in {path} is not a file; `shrinkcube new` writes one")
            if path.stat().st_size > MAX_PLUGIN_BYTES:
                raise UsageError(f"plug-in {path} is past the limit of {MAX_PLUGIN_BYTES:,} bytes")
            raw = path.read_bytes()
            return cls(path.name, re.sub(r"\r\n?", "\n", decode_text(raw, _declared_encoding(raw))))
        except OSError as error:
            raise UsageError(f"cannot read plug-in {path}: {error.strerror}") from None
        except UnicodeError:
            raise UsageError(f"plug-in {path} is not UTF-8 text; save it as UTF-8") from None

    def load(self) -> ModuleType:
        """Run the plug-in's code."""
        module = ModuleType(f"shrinkcube_plugin_{sha256(self.source.encode()).hexdigest()[:16]}")
        sys.modules[module.__name__] = module
        # An entry without a time stamp is never checked against the disk.
        linecache.cache[self.name] = (len(self.source), None, self.source.splitlines(True), self.name)
        try:
            exec(compile(self.source, self.name, "exec"), vars(module))
        except SyntaxError as error:
            raise UsageError(f"plug-in {self.name}, line {error.lineno or 1}: {error.msg}") from None
        except (Exception, SystemExit) as error:
            lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == self.name]
            cause = error if isinstance(error, UsageError) else f"{type(error).__name__}: {error}"
            raise UsageError(f"plug-in {self.name}, line {lines[-1] if lines else 1}: {cause}") from None
        return module


def _declared_encoding(source: bytes) -> str:
    """The encoding that a Python file names in its first two lines (PEP 263), or UTF-8."""
    try:
        return detect_encoding(io.BytesIO(source).readline)[0]
    except SyntaxError:
        return "utf-8"  # it may be UTF-16, which the decoder detects


class Catalog:
    """Studies by name. Each is bound to its estimators when first asked for."""

    def __init__(self, additions: Iterable[Study | Estimator] = ()) -> None:
        self.additions = list(additions)
        self._bound: dict[str, Study] = {}
        self.names = list(BUILTIN)
        for item in self.additions:
            if isinstance(item, Study):
                if item.name.lower() in map(str.lower, self.names):
                    raise UsageError(f"there is already a study named {item.name}; choose another name")
                self.names.append(item.name)
        # The studies that plug-ins define or extend.
        self.extended = list(
            dict.fromkeys(i.name if isinstance(i, Study) else i.study for i in self.additions)
        )
        for name in self.extended:
            self.study(name)

    def study(self, name: str) -> Study:
        if name not in self.names:
            raise UsageError(unknown_name("study", name, self.names))
        if name not in self._bound:
            own = definitions(import_module(f"shrinkcube.models.{name}")) if name in BUILTIN else []
            found = own + [replace(i, plugin=True) if isinstance(i, Estimator) else i for i in self.additions]
            study = next(item for item in found if isinstance(item, Study) and item.name == name)
            estimators = [item for item in found if isinstance(item, Estimator) and item.study == name]
            self._bound[name] = _bind(study, estimators)
        return self._bound[name]


@cache
def builtin() -> Catalog:
    return Catalog()


@lru_cache(maxsize=8)
def with_plugins(plugins: tuple[Plugin, ...]) -> Catalog:
    additions = []
    for plugin in plugins:
        found = definitions(plugin.load())
        if not found:
            raise UsageError(
                f"plug-in {plugin.name} defines no estimator or study; mark the function with "
                '@estimator("STUDY"), as `shrinkcube new` does'
            )
        for item in found:
            item.origin = plugin.name
        additions += found
    return Catalog(additions) if plugins else builtin()


def definitions(module: ModuleType) -> list[Study | Estimator]:
    return list(dict.fromkeys(i for i in vars(module).values() if isinstance(i, Study | Estimator)))


def place(formula: Formula) -> str:
    """Where a function is written, as "file, line N"."""
    code = getattr(inspect.unwrap(formula), "__code__", None)
    return f"{Path(code.co_filename).name}, line {code.co_firstlineno}" if code else repr(formula)


def _applied(function: Callable[[Any], Any], name: str) -> Formula:
    def formula(**given: Any) -> Any:
        return function(given[name])

    parameter = inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY)
    formula.__signature__ = inspect.Signature([parameter])  # type: ignore[attr-defined]
    return formula


def _on_copies(formula: Formula) -> Formula:
    """The formula, called on copies: a user's `s += 1` must not change the draws that other estimators share."""

    @wraps(formula)
    def guarded(**given: Any) -> Any:
        return formula(**{name: x.copy() if isinstance(x, np.ndarray) else x for name, x in given.items()})

    return guarded if callable(formula) else formula


def _fed(formula: Any, names: Collection[str]) -> Any:
    """The formula without the defaults of arguments in `names`, so that it is given the study's values."""
    if not callable(formula):
        return formula
    signature = inspect.signature(formula)
    # A default that is itself a function captures that function, and stands for no value.
    parameters = [
        each.replace(kind=each.KEYWORD_ONLY, default=each.empty)
        for each in signature.parameters.values()
        if each.name in arguments(formula)
        or (each.name in names and each.kind != each.POSITIONAL_ONLY and not callable(each.default))
    ]
    if len(parameters) == len(arguments(formula)):
        return formula

    @wraps(formula)
    def fed(**given: Any) -> Any:
        return formula(**given)

    fed.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return fed


def _feed_defaults(study: Study) -> None:
    """An argument that bears one of the study's names gets the study's value, whatever its default."""
    known = {*study.law, *study.factors, *study.formulas}
    for name, formula in study.formulas.items():
        own = {name, f"log_{name}", name.removeprefix("log_")}
        study.formulas[name] = _fed(formula, study.factors if "truth" in own else known - own)
    constants = {name for name in known if not study.statistics_of([name])}
    study.law = {name: _fed(formula, constants) for name, formula in study.law.items()}
    study.undefined = tuple(replace(rule, when=_fed(rule.when, constants)) for rule in study.undefined)
    for each in study.estimators.values():
        if each.plugin:
            each.closed = _fed(each.closed, constants)
            each.moments = {of: _fed(order, constants) for of, order in each.moments.items()}
            each.measures = {name: _fed(formula, known) for name, formula in each.measures.items()}
            if isinstance(each.jumps, dict):
                each.jumps = {name: _fed(formula, constants) for name, formula in each.jumps.items()}
            else:
                each.jumps = _fed(each.jumps, constants)


def _bind(definition: Study, estimators: list[Estimator]) -> Study:
    study = copy.copy(definition)
    study.factors, study.formulas, study.estimators = dict(study.factors), dict(study.formulas), {}
    study.plugin = study.name not in BUILTIN
    if study.plugin:
        study.formulas = {name: _on_copies(formula) for name, formula in study.formulas.items()}
    for each in estimators:
        where = f"estimator {each.name} ({place(each.function)})"
        for factor in each.factors:
            if repr(study.factors.setdefault(factor.name, factor)) != repr(factor):
                raise UsageError(
                    f"{where}: {study.name} already has a factor {factor.name}. "
                    "Use it as an argument without declaring it, or choose another name"
                )
        logged = f"log_{each.name}"
        taken = {name.lower() for name in (*study.formulas, *study.factors, *study.law)}
        if taken & {each.name.lower(), logged.lower()}:
            raise UsageError(f"{where}: {study.name} already uses that name; choose another")
        study.estimators[each.name] = each
        function = _on_copies(each.function) if each.plugin else each.function
        study.formulas[each.name] = _applied(np.exp, logged) if each.log else function
        study.formulas[logged] = function if each.log else _applied(np.log, each.name)
    _check(study)
    if study.plugin or any(each.plugin for each in estimators):
        _feed_defaults(study)
        _check(study)
    for each in estimators:
        # What is built on an oracle needs the truth too.
        reached = study.reach([each.name])
        used = [other for other in estimators if {other.name, f"log_{other.name}"} & reached]
        if each.plugin:
            each.oracle = any(other.oracle for other in used) or bool({"truth", "log_truth"} & reached)
            each.oracle_levels = {
                factor: level for other in used for factor, level in other.oracle_levels.items()
            }
    return study


def _check(study: Study) -> None:
    for name in study.factors:
        if name in RESERVED or name.endswith("_mcse") or name in study.formulas or name in study.law:
            raise UsageError(f"{study.name}: the name {name} is taken, and cannot name a factor")
    if study.baseline not in study.estimators:
        raise UsageError(f"{study.name}: " + unknown_name("baseline", study.baseline, study.estimators))
    for axis in study.guess_axes:
        if axis not in study.factors:
            raise UsageError(f"{study.name}: " + unknown_name("guess_axis", axis, study.factors))
    fixed = [*study.law.values(), study.formulas["truth"], *(rule.when for rule in study.undefined)]
    formulas = [*study.formulas.values(), *fixed]
    for each in study.estimators.values():
        if not (each.jumps is None or callable(each.jumps) or isinstance(each.jumps, dict)):
            raise UsageError(
                f"estimator {each.name}: jumps must be a function, as in lambda r: [r / 2, 2 * r]"
            )
        for name in study.jumps_of(each):
            if name not in study.law:
                raise UsageError(f"jumps of {each.name}: " + unknown_name("statistic", name, study.law))
        formulas += [*study.jumps_of(each).values(), *each.measures.values(), *each.moments.values()]
        fixed += each.moments.values()
    known = [*study.law, *study.factors, *study.formulas]
    for formula in formulas:
        if not callable(formula):
            raise UsageError(f"{study.name}: {formula!r} must be a function, such as lambda r: Gamma(r)")
        for name in arguments(formula):
            if name not in known:
                offered = [each for each in known if not each.startswith("log_")]
                raise UsageError(f"{place(formula)}: " + unknown_name("argument", name, offered))
    for name, formula in {**study.formulas, **study.law}.items():
        if name in study.reach(arguments(formula)):
            raise UsageError(f"{place(formula)}: {name} is computed from itself")
    for formula in fixed:
        if used := study.statistics_of(arguments(formula)):
            raise UsageError(f"{place(formula)}: may use factors only, not the statistic {used[0]}")
    for each in study.estimators.values():
        own = study.factors_of([each.name, "truth", *study.law])
        for order in each.moments.values():
            if others := [name for name in study.factors_of(arguments(order)) if name not in own]:
                raise UsageError(f"{place(order)}: {each.name} does not depend on {others[0]}")
        for name, formula in study.jumps_of(each).items():
            later = list(study.law)[list(study.law).index(name) :]
            if set(later) & study.reach(arguments(formula)):
                raise UsageError(f"{place(formula)}: the jumps in {name} cannot use {' or '.join(later)}")
