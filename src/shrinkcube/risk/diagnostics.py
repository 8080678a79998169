"""Say what went wrong in an estimator: its name, the cell, and its author's own line."""

import linecache
import re
import sys
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from types import FrameType
from typing import Any, NoReturn

import numpy as np

from shrinkcube.errors import UsageError
from shrinkcube.laws.draw_checks import SamplerError
from shrinkcube.levels import levels_text
from shrinkcube.modelling.declared import Declared, Estimator, Fit
from shrinkcube.modelling.factor import TARGET
from shrinkcube.modelling.scope import Scope, place
from shrinkcube.modelling.study import Study
from shrinkcube.modelling.vectors import components, is_packed, parts

Values = Mapping[str, Any]

_LIBRARIES = tuple(str(Path(file).parents[1]) for file in (__file__, np.__file__))
_EXAMPLE = " (for example at "
_HINTS = {
    "truth value of an array": "Arguments are arrays: use np.where(condition, a, b), & and |, not if, and, or.",
    "converted to Python scalars": "Arguments are arrays: use NumPy's functions, not those of math.",
}


class EstimatorError(UsageError):
    """An estimator or study that cannot be evaluated as written."""


def shape_of(values: Values) -> tuple[int, ...]:
    return np.broadcast_shapes(*map(np.shape, values.values()))


def one_cell(values: Values, index: tuple[int, ...]) -> dict[str, Any]:
    shape = shape_of(values)
    return {name: np.broadcast_to(value, shape)[index] for name, value in values.items()}


def describe_cell(cell: Values) -> str:
    shown = {name: np.ravel(value)[0] for name, value in cell.items()}
    for name, value in shown.items():
        if is_packed(value):
            first = ", ".join(f"{x:.4g}" for x in components(value)[:4])
            shown[name] = f"[{first}, ...]" if len(components(value)) > 4 else f"[{first}]"
    return levels_text(shown, 12, "=") or "its only cell"


def example(cell: Values, finding: str = "") -> str:
    """The end of a warning, which names one of the cells that it is about, and what was found there."""
    if not cell:
        return f" ({finding})" if finding else ""
    return f"{_EXAMPLE}{describe_cell(cell)}{': ' if finding else ''}{finding})"


def few_warnings(warnings: Iterable[str]) -> list[str]:
    """Up to three warnings that differ in more than their example."""
    return _distinct(warnings)[:3]


def _distinct(warnings: Iterable[str]) -> list[str]:
    return sorted({text.partition(_EXAMPLE)[0]: text for text in sorted(warnings, reverse=True)}.values())


def merged_warnings(warnings: Iterable[str]) -> list[str]:
    """The warnings, with one example of each. Those that say the same of several estimators or measures become one."""
    alike: dict[str, list[tuple[str, str]]] = {}
    for text in _distinct(warnings):
        # Each begins with a name, such as "mle" or "coverage of mle", and may end with an example in brackets.
        who, what = re.fullmatch(
            r"(?s)(\S*(?: of \S+)?)(.*?)(?: \((?:for example|in \d|a tail).*)?", text
        ).groups()  # type: ignore[union-attr]
        alike.setdefault(what, []).append((who, text))
    return [
        text + (f". The same holds for {', '.join(who for who, _ in rest)}" if rest else "")
        for (_, text), *rest in alike.values()
    ]


def _source_line(file: str, line: int | None) -> str:
    return f"{Path(file).name}, line {line}: {linecache.getline(file, line or 0).strip()}"


def _line_of(error: BaseException, estimator: Declared) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    own = [f for f in frames if f.filename == estimator.function.__code__.co_filename]
    own = own or [f for f in frames if not f.filename.startswith((*_LIBRARIES, sys.base_prefix))]
    return _source_line(own[-1].filename, own[-1].lineno) if own else place(estimator.function)


def _return_line(estimator: Declared, call: Callable[[], object]) -> str:
    """The line at which the estimator returns when `call` runs."""
    code, lines = estimator.function.__code__, []

    def watch(frame: FrameType, event: str, _: object) -> None:
        if event == "return" and frame.f_code is code:
            lines.append(frame.f_lineno)

    previous = sys.getprofile()
    sys.setprofile(watch)
    try:
        call()
    finally:
        sys.setprofile(previous)
    return _source_line(code.co_filename, lines[-1]) if lines else place(estimator.function)


def fail(
    study: Study, estimator: Declared, what: str, cell: Values, line: str = "", remedy: str = ""
) -> NoReturn:
    where = line or place(estimator.function)
    who = (
        f"estimator {estimator.name} of"
        if isinstance(estimator, Estimator)
        else f"measure {estimator.output} in"
    )
    if isinstance(estimator, Fit):
        who = f"{'derived quantity' if estimator.vectorised else 'fit'} {estimator.name} of"
    message = f"{who} {study.name} {what} at {describe_cell(cell)}\n  in {where}"
    raise EstimatorError(message + (f"\n{remedy}" if remedy else "")) from None


@contextmanager
def reporting_errors(study: Study, estimator: Declared, values: Values) -> Iterator[None]:
    """Report an exception from a user's function with the cell and their line."""
    try:
        yield
    except (EstimatorError, MemoryError):
        raise
    except (Exception, SystemExit) as error:
        if not (estimator.plugin or study.plugin):
            raise
        hint = next((remedy for sign, remedy in _HINTS.items() if sign in str(error)), "")
        what = f"raised {type(error).__name__} ({error})"
        fail(study, estimator, what, values, _line_of(error, estimator), hint)


@contextmanager
def reporting_sampler(study: Study, estimator: Declared, statistic: str, values: Values) -> Iterator[None]:
    """Report a fault in a statistic's sampler, with the cell and the line of the law."""
    with reporting_errors(study, estimator, values):
        try:
            yield
        except SamplerError as error:
            what, remedy = error.args
            raise EstimatorError(
                f"the sampler of {statistic} in {study.name} {what} at {describe_cell(values)}\n"
                f"  in {place(study.law[statistic])}\n{remedy}"
            ) from None


def evaluated(study: Study, estimator: Declared, values: Values, scope: Scope | None = None) -> Scope:
    """A scope over `values`, new or given, in which an estimator or measure has a value of a usable shape."""
    scope = Scope(study.formulas, values) if scope is None else scope
    if not (estimator.plugin or study.plugin):
        return scope
    try:
        output = scope[estimator.output]
    except (Exception, SystemExit):
        failing = _smallest_failing(study, estimator, values)
        with reporting_errors(study, estimator, failing):
            raise
    if isinstance(estimator, Fit):
        return scope
    # Only a loss of the study's own can score an estimate of several components.
    is_vector = isinstance(output, tuple) or is_packed(output)
    several = bool(study.loss) and isinstance(estimator, Estimator) and is_vector
    problems = [
        _shape_problem(x, shape_of(values))
        for x in (parts([output]) if several else [output])
        if not (several and is_packed(x))
    ]
    if problem := max(problems, default=""):
        line = _return_line(estimator, lambda: Scope(study.formulas, values)[estimator.output])
        remedy = "Return one real number for each value of the statistic."
        fail(study, estimator, problem, values, line, remedy)
    if not several:
        scope[estimator.output] = np.asarray(output, dtype=float)
    return scope


def _smallest_failing(study: Study, estimator: Declared, values: Values) -> Values:
    """A few of the arguments on which the estimator raises, found by halving while one half still does."""
    shape = shape_of(values)
    flat = {name: np.broadcast_to(x, shape).ravel() if np.ndim(x) else x for name, x in values.items()}
    size = int(np.prod(shape))
    while size > 1:
        for half in (slice(0, size // 2), slice(size // 2, size)):
            trial = {name: x[half] if np.ndim(x) else x for name, x in flat.items()}
            try:
                Scope(study.formulas, trial)[estimator.output]
            except (Exception, SystemExit):
                flat, size = trial, half.stop - half.start
                break
        else:
            break
    return flat


def _shape_problem(output: Any, shape: tuple[int, ...]) -> str:
    if is_packed(output):
        return "returned vectors, which only a study's own loss= can reduce,"
    is_numeric = isinstance(output, np.ndarray | np.generic | float | int)
    if not is_numeric or np.asarray(output).dtype.kind not in "fiub":
        return f"returned {getattr(output, 'dtype', type(output).__name__)} in place of real numbers"
    found = np.shape(output)
    if len(found) in (0, len(shape)) and all(a in (1, b) for a, b in zip(found, shape, strict=False)):
        return ""
    return f"returned the wrong shape, {found} for arguments of shape {shape},"


def check_elementwise(study: Study, estimator: Declared, values: Values, known: Any = None) -> None:
    """Refuse a function whose result for one value depends on the others, as through mean() or max().

    Its result for all the values is computed, unless it is `known`.
    """
    shape = shape_of(values)
    together = components(evaluated(study, estimator, values)[estimator.output] if known is None else known)
    together = np.broadcast_to(together, shape + together.shape[-1:])
    for flat in np.linspace(0, np.prod(shape) - 1, 5).astype(int):
        index = tuple(int(i) for i in np.unravel_index(flat, shape))
        cell = one_cell(values, index)
        alone = {n: np.reshape(x, (1,) * len(shape)) if np.ndim(values[n]) else x for n, x in cell.items()}
        single = components(evaluated(study, estimator, alone)[estimator.output])
        if not np.allclose(single, together[index], rtol=1e-7, atol=1e-13, equal_nan=True):
            line = _return_line(estimator, lambda: evaluated(study, estimator, alone))  # noqa: B023
            remedy = (
                "Work element by element: no random numbers, and no mean, sum, max or index over an argument."
            )
            if any(map(is_packed, values.values())):
                remedy += " Reduce a sample with axis=-1, and end an iteration for each replicate by itself."
            fail(study, estimator, "gives different results alone and in an array", cell, line, remedy)


def check_targets(study: Study, estimator: Declared, values: Values) -> None:
    """Refuse an estimator that is the same for every target because each fit behind it gives one number."""
    results = study.reach([estimator.output]).intersection(study.fit_outputs)
    if not (len(study.targets) > 1 and results and isinstance(estimator, Estimator)):
        return
    scopes = [evaluated(study, estimator, {**values, TARGET: np.str_(name)}) for name in study.targets]
    first, *others = (scope[estimator.output] for scope in scopes)
    alike = np.isfinite(first).any() and all(np.array_equal(first, x, equal_nan=True) for x in others)
    if alike and not any(is_packed(scopes[0][name]) for name in results):
        name = min(results)
        raise EstimatorError(
            f"estimator {estimator.name} of {study.name} is the same for all {len(study.targets)} targets, since the "
            f"fit at {place(study.formulas[name])} gives one number as {name}. Give an entry for each of "
            f"{', '.join(study.targets)}"
        )


def refuse_nan(study: Study, estimator: Declared, values: Values, bad: Any) -> None:
    """Raise for the most central element where `bad` is true, at the line that makes its NaN."""
    if not np.any(bad):
        return
    where = np.argwhere(np.broadcast_to(bad, shape_of(values)))
    where = where[(where[:, :-1] == where[0, :-1]).all(axis=1)]
    cell = one_cell(values, tuple(where[len(where) // 2]))
    arrays = {name: np.atleast_1d(x) if np.ndim(values[name]) else x for name, x in cell.items()}

    def compute() -> None:
        Scope(study.formulas, arrays)[estimator.output]

    try:
        with np.errstate(all="ignore", invalid="raise"):
            line = _return_line(estimator, compute)
    except FloatingPointError as error:
        line = _line_of(error, estimator)
    remedy = "An estimator needs a value wherever the statistic can fall, and the truth must not be 0."
    if isinstance(estimator, Estimator):
        remedy += " If NaN stands for a failed fit, declare may_fail=True."
    else:
        remedy = "A loss needs a value wherever the statistic can fall."
    fail(study, estimator, "is NaN", cell, line, remedy)
