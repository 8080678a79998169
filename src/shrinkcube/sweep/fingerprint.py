"""Hashes of the code that values depend on. In a study's file, comments and unrelated estimators do not count."""

import ast
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib.metadata import version
from pathlib import Path

from shrinkcube.bundled import PACKAGE
from shrinkcube.cube.format import digest_of
from shrinkcube.errors import RunError
from shrinkcube.modelling.declared import Measure
from shrinkcube.modelling.plugins import Plugin
from shrinkcube.modelling.study import Study
from shrinkcube.sources import (
    code_digest,
    code_files,
    files_digest,
    imported_files,
    meaning,
    read_source,
    without_docstrings,
)
from shrinkcube.studies import BUILTIN

# What computes a chunk, and what assembles the chunks into a cube. All else follows from their imports.
TASK_CODE = PACKAGE / "sweep" / "task.py"
BUILD_CODE = PACKAGE / "sweep" / "build.py"
_DYNAMIC = {"globals", "vars", "locals", "eval", "exec", "getattr"}


@cache
def numerical_versions() -> dict[str, str]:
    return {name: version(name) for name in ("numpy", "scipy", "numba")}


def study_file(study: str) -> Path:
    return PACKAGE / "studies" / f"{study}.py"


@dataclass(frozen=True)
class WorkerCode:
    """What a worker must share with the driver: all the files that a task can run, and its libraries.

    The driver lists the files so that a worker need not parse them. In early releases of Python 3.11, `ast.parse`
    can fail while another thread uses it, as libraries do when a worker imports them (CPython gh-106905).
    """

    files: tuple[str, ...]  # relative to the package
    digest: str

    def is_installed(self) -> bool:
        try:
            return self.digest == _installed_digest(self.files)
        except FileNotFoundError:
            return False

    def require(self) -> None:
        if not self.is_installed():
            raise RunError(
                "a worker runs other versions of shrinkcube, NumPy, SciPy or Numba; install the same on all"
            )


@cache
def _installed_digest(files: tuple[str, ...]) -> str:
    return digest_of([files_digest(PACKAGE / name for name in files), numerical_versions()])


@cache
def worker_code(*also: Path) -> WorkerCode:
    """The code of a sweep and its cross-check, and `also` these modules with all that they import."""
    entries = [
        TASK_CODE,
        PACKAGE / "sweep" / "check.py",
        PACKAGE / "sweep" / "probe.py",
        PACKAGE / "sweep" / "precision.py",
        *map(study_file, BUILTIN),
        *also,
    ]
    files = tuple(sorted(path.relative_to(PACKAGE).as_posix() for path in code_files(*entries)))
    return WorkerCode(files, _installed_digest(files))


@lru_cache(maxsize=128)
def _statements(source: str) -> tuple[tuple[str, frozenset[str], frozenset[str], frozenset[str]], ...]:
    """Each top-level statement as (text, names it alone defines, names it uses, names decorating it)."""
    found = []
    for node in without_docstrings(ast.parse(source)).body:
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


def _meaning(statements: Iterable[str]) -> str:
    """A hash that is the same in every Python, as the text is not: `ast.unparse` varies the quotes of f-strings."""
    return meaning("\n".join(statements).encode())


def code_fingerprint(
    study: Study, estimator: str, plugins: Iterable[Plugin], measure: Measure | None = None
) -> str:
    """A hash of the code of a chunk's task, and of whatever the estimator, baseline, measure and study use."""
    reached = study.reach(
        [estimator, study.baseline, *study.conditions, *([measure.output] if measure else ())]
    )
    needed = {name for name in study.estimators if {name, f"log_{name}"} & reached}
    others = set(study.estimators) - needed
    code: list[object] = []
    lineage = {study.name: study.origin, **study.ancestors}
    for own in (study_file(name) for name, plugin in lineage.items() if name in BUILTIN and not plugin):
        for path in sorted(imported_files(own) - imported_files(TASK_CODE)):
            source = read_source(path).decode()
            # Other modules take names from a module that has no estimators, so all of it counts.
            whole = [text for text, *_ in _statements(source)]
            kept = relevant_code(source, needed, others) if path == own else whole
            code.append(_meaning(x for x in kept if not x.startswith("VIEW = ")))  # it changes no value
    files = {study.estimators[name].origin for name in needed} | study.origins | {measure and measure.origin}
    code += [
        [_meaning(relevant_code(x.source, needed, others)), x.inputs] for x in plugins if x.name in files
    ]
    return digest_of([code_digest(TASK_CODE), code])
