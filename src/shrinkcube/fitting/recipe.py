"""A hash of the user's code that a fit runs, and of the files and libraries that this code reads.

It leaves out shrinkcube itself, and the study's other functions and levels: what those do to a fit shows in the
checksum of its arguments.
"""

import ast
import builtins
import copy
import dis
import inspect
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from types import CodeType
from typing import Any

from shrinkcube.cube.format import digest_of
from shrinkcube.fitting.plan import fit_of
from shrinkcube.modelling.plugins import Plugin
from shrinkcube.modelling.scope import arguments
from shrinkcube.modelling.study import Study
from shrinkcube.modelling.targets import ALL, UNPICKED
from shrinkcube.sources import is_installed, meaning, without_docstrings

_DYNAMIC = {"globals", "vars", "eval", "exec"}
# The methods that register a function and leave it as it is.
_REGISTERING = {"fit", "derived", "measure", "interval", "closed_form"}


@dataclass(frozen=True)
class _Statement:
    text: str
    lines: range
    # The names that it binds, if it does nothing else. A statement with none always counts.
    defines: frozenset[str]
    uses: frozenset[str]
    imports: frozenset[str]


def global_names(code: CodeType) -> set[str]:
    """The global names that this code, or any function inside it, reads."""
    found = {op.argval for op in dis.get_instructions(code) if op.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    return found.union(*(global_names(inner) for inner in code.co_consts if isinstance(inner, CodeType)))


def recipe_of(study: Study, name: str, plugins: tuple[Plugin, ...], seed: int, numpy: str) -> dict[str, Any]:
    """The parts of a fit's recipe: a hash of its `code`, and the `files` and `packages` that this reads."""
    fit = fit_of(study, name)
    # A derived constant may be any object, which no checksum covers.
    taken = [x for x in arguments(study.formulas[fit.output]) if not study.statistics_of([x])]
    derived = study.reach(taken).intersection(study.formulas)
    derived -= {truth + end for truth in ("truth", "log_truth") for end in ("", UNPICKED, ALL)}
    functions = [inspect.unwrap(x) for x in (fit.function, *(study.formulas[x] for x in derived))]
    codes = [function.__code__ for function in functions if hasattr(function, "__code__")]
    origins = {code.co_filename for code in codes} | study.origins
    texts, files, packages = [], dict[str, list[str]](), {"numpy": numpy}
    for plugin in (plugin for plugin in plugins if plugin.name in origins):
        kept = _reached(
            plugin.source, {code.co_firstlineno for code in codes if code.co_filename == plugin.name}
        )
        texts += [statement.text for statement in kept]
        imports, lines = (
            set[str]().union(*(x.imports for x in kept)),
            {line for x in kept for line in x.lines},
        )
        # The user's own modules are not followed statement by statement, so all count if any may be used.
        foreign = any(not is_installed(x) for x in origins - {own.name for own in plugins} - {""})
        modules = foreign or bool(imports & {"importlib", *(read.module for read in plugin.reads)} - {""})
        packages |= {module: version for module, version in plugin.packages if modules or module in imports}
        for read in (
            read for read in plugin.reads if (lines.intersection(read.lines) if read.lines else modules)
        ):
            files.setdefault(read.name, []).append(read.meaning)
    # The order of plain imports does not count, so that an editor may sort them.
    texts.sort(key=lambda text: text if text.startswith(("import ", "from ")) and "*" not in text else "~")
    code = digest_of([study.name, name, fit.outputs, fit.handles_failures, texts, *study.targets])
    return {"code": code, "seed": seed, "files": files, "packages": packages}


def _reached(source: str, lines: set[int]) -> list[_Statement]:
    """The statements at these lines, those that may do anything, and the definitions of every name that they use."""
    statements, names = _statements(source), set[str]()
    while True:
        kept = [
            x
            for x in statements
            if not x.defines or x.defines & names or not lines.isdisjoint(x.lines) or names & _DYNAMIC
        ]
        if names >= (used := set[str]().union(*(statement.uses for statement in kept))):
            return kept
        names |= used


@lru_cache(maxsize=32)
def _statements(source: str) -> tuple[_Statement, ...]:
    body: list[ast.stmt] = []
    for node in without_docstrings(ast.parse(source)).body:
        if isinstance(node, ast.Import | ast.ImportFrom):
            # One for each name, so that a name that is imported for another function does not count.
            for alias in node.names:
                body.append(one := copy.copy(node))
                one.names = [alias]
        elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "__name__ == '__main__'"):
            body += [] if isinstance(node, ast.Pass) else [node]
    foreign = {
        name for node in body if isinstance(node, ast.Import | ast.ImportFrom) for name in _bound(node)
    }
    return tuple(_statement(node, foreign | set(vars(builtins)) - _DYNAMIC) for node in body)


def _statement(node: ast.stmt, foreign: set[str]) -> _Statement:
    lines = range(
        min(x.lineno for x in [node, *getattr(node, "decorator_list", ())]), (node.end_lineno or 0) + 1
    )
    if isinstance(node, ast.FunctionDef):
        node.decorator_list = [x for x in node.decorator_list if not _registers(x)]
    called = [
        *getattr(node, "decorator_list", ()),
        *(x.func for x in _executed(node) if isinstance(x, ast.Call)),
    ]
    plain = all(_root(x) in foreign for x in called) and not any(
        isinstance(x, ast.NamedExpr) for x in _executed(node)
    )
    imported = [x for x in ast.walk(node) if isinstance(x, ast.Import | ast.ImportFrom)]
    modules = [
        x.module or "" if isinstance(x, ast.ImportFrom) else alias.name for x in imported for alias in x.names
    ]
    text = ast.unparse(node)
    # Pythons differ in how they quote a string inside an f-string's braces, and a job may have another Python.
    fields = (x for x in ast.walk(node) if isinstance(x, ast.FormattedValue))
    varies = any(isinstance(getattr(x, "value", 0), str) for field in fields for x in ast.walk(field.value))
    return _Statement(
        meaning(text.encode()) if varies else text,
        lines,
        frozenset(_bound(node) if plain else ()),
        frozenset(global_names(compile(text, "", "exec", dont_inherit=True))),
        frozenset(module.partition(".")[0] for module in modules),
    )


def _bound(node: ast.stmt) -> list[str]:
    if isinstance(node, ast.Import | ast.ImportFrom):
        return [(alias.asname or alias.name).partition(".")[0] for alias in node.names if alias.name != "*"]
    if isinstance(node, ast.Assign | ast.AnnAssign):
        targets = node.targets if isinstance(node, ast.Assign) else [node.target]
        inside = [x for target in targets for x in ast.walk(target)]
        changes = any(isinstance(x, ast.Attribute | ast.Subscript) for x in inside)
        return [] if changes else [x.id for x in inside if isinstance(x, ast.Name)]
    return [node.name] if isinstance(node, ast.FunctionDef | ast.ClassDef) else []


def _executed(node: ast.AST) -> Iterator[ast.AST]:
    """The parts of a statement that run when the file is loaded, and so not the bodies of its functions."""
    yield node
    is_function = isinstance(node, ast.FunctionDef | ast.Lambda)
    for child in [node.args] if is_function else ast.iter_child_nodes(node):  # type: ignore[attr-defined]
        yield from _executed(child)


def _root(node: ast.AST) -> str:
    while isinstance(node, ast.Attribute | ast.Call | ast.Subscript):
        node = node.func if isinstance(node, ast.Call) else node.value
    return getattr(node, "id", "")


def _registers(decorator: ast.expr) -> bool:
    function = decorator.func if isinstance(decorator, ast.Call) else decorator
    return ast.unparse(function).rpartition(".")[2] in ("estimator", *_REGISTERING)
