"""Evaluate formulas whose arguments are found by name, each at most once."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

from shrinkcube.errors import UsageError

_NAMES = "_argument_names"


@lru_cache(maxsize=4096)
def arguments(formula: Callable[..., Any]) -> tuple[str, ...]:
    """The names that `formula` must be given. An argument with a default keeps it."""
    if has_fixed_arguments(formula):
        return getattr(formula, _NAMES)
    return tuple(
        name
        for name, parameter in inspect.signature(formula).parameters.items()
        if parameter.default is parameter.empty
        and parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
    )


def with_signature(names: Iterable[str], function: Callable[..., Any]) -> Callable[..., Any]:
    """Give a function of **keywords these argument names, so that a `Scope` can call it. They may be any text."""
    vars(function)[_NAMES] = tuple(dict.fromkeys(names))
    return function


def has_fixed_arguments(formula: Callable[..., Any]) -> bool:
    return hasattr(formula, _NAMES)


def place(formula: Callable[..., Any]) -> str:
    """Where a function is written, as "file, line N"."""
    code = getattr(inspect.unwrap(formula), "__code__", None)
    return f"{Path(code.co_filename).name}, line {code.co_firstlineno}" if code else repr(formula)


class Scope(dict[str, Any]):
    """Known values by name; a missing one is computed from its formula and kept."""

    def __init__(self, formulas: Mapping[str, Callable[..., Any]], values: Mapping[str, Any]) -> None:
        super().__init__(values)
        self.formulas = formulas

    def __missing__(self, name: str) -> Any:
        if name not in self.formulas:
            raise UsageError(f"a value for {name} is needed")
        value = self[name] = self.call(self.formulas[name])
        return value

    def call(self, formula: Callable[..., Any]) -> Any:
        return formula(**{name: self[name] for name in arguments(formula)})
