"""Hashes of the code that values depend on. In a model, comments and unrelated estimators do not count."""

import ast
from collections.abc import Iterable
from functools import cache, lru_cache
from importlib.metadata import version

from shrinkcube.bundled import PACKAGE
from shrinkcube.cube.format import digest, digest_of
from shrinkcube.models.catalog import Plugin
from shrinkcube.models.spec import Study

_SHARED_MODELS = ("laws", "scope", "spec", "factor", "catalog")
_ENGINE = ("block", "exact", "expectation", "diagnostics", "losses", "groups", "quadrature", "tails")
_SIMULATION = ("simulated", "streams")
_DYNAMIC = {"globals", "vars", "locals", "eval", "exec", "getattr"}


@cache
def numerical_versions() -> dict[str, str]:
    return {name: version(name) for name in ("numpy", "scipy")}


@cache
def installed_code() -> str:
    """What a worker must share with the driver: all the code that a task runs, and its libraries."""
    folders = ("models", "risk", "cube", "sweep")
    files = sorted(path for folder in folders for path in (PACKAGE / folder).glob("*.py"))
    return digest_of([[digest(path.read_bytes()) for path in files], numerical_versions()])


@lru_cache(maxsize=128)
def _statements(source: str) -> tuple[tuple[str, frozenset[str], frozenset[str], frozenset[str]], ...]:
    """Each top-level statement as (text, names it alone defines, names it uses, names decorating it)."""
    tree = ast.parse(source)
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.FunctionDef | ast.ClassDef) and ast.get_docstring(node):
            node.body = node.body[1:] or [ast.Pass()]
    found = []
    for node in tree.body:
        defines, decorators = set(), set()
        if isinstance(node, ast.FunctionDef):
            defines, decorators = {node.name}, _names(node.decorator_list)
        elif isinstance(node, ast.Assign) and not any(isinstance(n, ast.Call) for n in ast.walk(node)):
            defines = _names(node.targets) if all(isinstance(t, ast.Name) for t in node.targets) else set()
        found.append(
            (ast.unparse(node), frozenset(defines), frozenset(_names([node])), frozenset(decorators))
        )
    return tuple(found)


def _names(nodes: Iterable[ast.AST]) -> set[str]:
    every = [inner for node in nodes for inner in ast.walk(node)]
    return {n.id for n in every if isinstance(n, ast.Name)} | {n.arg for n in every if isinstance(n, ast.arg)}


def relevant_code(source: str, needed: set[str], others: set[str]) -> list[str]:
    """The statements of a module that the `needed` names can reach, given its `others` estimators."""
    statements = _statements(source)
    if any(uses & _DYNAMIC for _, _, uses, _ in statements):
        return [text for text, *_ in statements]
    names = set(needed)
    kept: set[int] = set()
    while True:
        reached = {
            i
            for i, (_, defines, _, decorators) in enumerate(statements)
            if not defines
            or defines & names
            # A decorator may register its function anywhere, unless it belongs to an estimator not in use.
            or (decorators and not (defines | decorators) & (others - names))
        }
        if reached == kept:
            return [statements[i][0] for i in sorted(kept)]
        kept = reached
        names = names.union(*(statements[i][2] for i in kept))


@cache
def _source(module: str) -> str:
    return (PACKAGE / f"{module}.py").read_text(encoding="utf-8")


@cache
def _engine(method: str) -> str:
    modules = [f"risk/{name}" for name in _ENGINE + (_SIMULATION if method == "simulated" else ())]
    modules += [f"models/{name}" for name in _SHARED_MODELS]
    return digest_of([_source(module) for module in modules])


def _model_modules(name: str) -> set[str]:
    """A study's module and the model modules that it imports."""
    found = {name}
    for text, *_ in _statements(_source(f"models/{name}")):
        if text.startswith("from shrinkcube.models"):
            home, _, imported = text.removeprefix("from shrinkcube.models").partition(" import ")
            for other in [home[1:]] if home else imported.split(", "):
                found |= set() if other in _SHARED_MODELS else _model_modules(other)
    return found


def code_fingerprint(study: Study, estimator: str, method: str, plugins: Iterable[Plugin]) -> str:
    """Of the engine, and of whatever the estimator, its baseline and their study are made of."""
    reached = study.reach([estimator, study.baseline])
    needed = {name for name in study.estimators if {name, f"log_{name}"} & reached}
    others = set(study.estimators) - needed
    code = []
    if not study.plugin:
        for module in sorted(_model_modules(study.name)):
            source = _source(f"models/{module}")
            # Other modules take names from a module that has no estimators, so all of it counts.
            whole = [text for text, *_ in _statements(source)]
            code.append(relevant_code(source, needed, others) if module == study.name else whole)
    files = {study.estimators[name].origin for name in needed} | {study.origin}
    code += [relevant_code(plugin.source, needed, others) for plugin in plugins if plugin.name in files]
    return digest_of([_engine(method), code, numerical_versions()])
