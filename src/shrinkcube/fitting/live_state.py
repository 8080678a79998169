"""What a function that is already loaded reads from outside itself, so that a change in a notebook is seen."""

import pickle
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

from shrinkcube.cube.format import digest
from shrinkcube.fitting.recipe import global_names
from shrinkcube.modelling.declared import Declared
from shrinkcube.sources import is_installed

# Longer containers are taken as data, and not searched for functions.
_SEARCHED = 100


def live_state(functions: Iterable[Callable[..., Any]]) -> dict[str, object]:
    """A token for each global, closed-over or default value that the functions reach, by its path from them."""
    state: dict[str, object] = {}
    seen: set[int] = set()

    def visit(path: str, value: Any, attributes: set[str]) -> None:
        inside = _inside(value, attributes)
        if inside is None:
            state[path] = _token(value)
            return
        state[path] = value.__code__ if isinstance(value, FunctionType) else type(value)
        if id(value) not in seen or (isinstance(value, ModuleType) and path.count("/") < 12):
            seen.add(id(value))
            attributes = _attributes(value.__code__) if isinstance(value, FunctionType) else attributes
            for name, inner in inside.items():
                visit(f"{path}/{name}", inner, attributes)

    for number, function in enumerate(functions):
        visit(str(number), function, set())
    return state


def _is_library(module: Any) -> bool:
    if isinstance(module, ModuleType) and module.__name__ in sys.builtin_module_names:
        return True
    return is_installed(str(getattr(module, "__file__", "")))


def _inside(value: Any, attributes: set[str]) -> dict[Any, Any] | None:
    """The values to follow from the user's function, module, class or object; None for plain data."""
    found: dict[Any, Any] = {}
    if isinstance(value, FunctionType) and not is_installed(value.__code__.co_filename):
        found = {
            x: value.__globals__[x] for x in sorted(global_names(value.__code__)) if x in value.__globals__
        }
        for name, cell in zip(value.__code__.co_freevars, value.__closure__ or (), strict=True):
            with suppress(ValueError):
                found[name] = cell.cell_contents
        return found | dict(enumerate(value.__defaults__ or ())) | (value.__kwdefaults__ or {}) | vars(value)
    if isinstance(value, ModuleType):
        return (
            {} if _is_library(value) else {x: vars(value)[x] for x in sorted(attributes & set(vars(value)))}
        )
    if isinstance(value, Declared):
        return {"function": value.function}
    if isinstance(value, partial | MethodType):
        parts = ("func", "args", "keywords") if isinstance(value, partial) else ("__func__", "__self__")
        return {name: getattr(value, name) for name in parts}
    if isinstance(value, list | tuple | dict):
        items = value if isinstance(value, dict) else dict(enumerate(value[: _SEARCHED + 1]))
        return items if len(items) <= _SEARCHED and any(map(callable, items.values())) else None
    if not _is_library(sys.modules.get((value if isinstance(value, type) else type(value)).__module__)):
        own = {
            x: inner
            for x, inner in getattr(value, "__dict__", {}).items()
            if callable(inner) or x[:2] != "__"
        }
        return own | {"class": value.__bases__ if isinstance(value, type) else type(value)}
    return {"wrapped": value.__wrapped__} if callable(value) and hasattr(value, "__wrapped__") else None


def _attributes(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(_attributes(x) for x in code.co_consts if isinstance(x, CodeType)))


def _token(value: Any) -> object:
    try:
        return digest(pickle.dumps(value))
    except Exception:
        return id(value)
