"""Which of the package's files a module or a script imports, found by reading its import statements."""

import ast
from collections.abc import Iterable, Iterator
from functools import cache
from hashlib import sha256
from importlib.util import resolve_name
from pathlib import Path

from shrinkcube.bundled import PACKAGE

# The names that each source imports, by its hash. A run hands these to its jobs, to spare each the parsing.
parsed_imports: dict[bytes, list[str]] = {}


@cache
def read_source(path: Path) -> bytes:
    """A file's bytes as this process first saw them, whatever is edited later."""
    return path.read_bytes()


def without_docstrings(tree: ast.Module) -> ast.Module:
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.FunctionDef | ast.ClassDef) and ast.get_docstring(node):
            node.body = node.body[1:] or [ast.Pass()]
    return tree


def module_file(name: str) -> Path | None:
    """The file of a module of this package, such as "shrinkcube.risk.grid"; None for any other name."""
    top, *steps = name.split(".")
    stem = PACKAGE.joinpath(*steps)
    candidates = [stem / "__init__.py", stem.with_suffix(".py")] if top == "shrinkcube" else []
    return next((path for path in candidates if path.is_file()), None)


def imported_files(*entries: Path) -> set[Path]:
    """The entry files and all that they import from this package, directly or not, inside functions too.

    A module that is imported by a computed name, such as a study's, has to be given as an entry.
    """
    found, pending = set(), list(entries)
    while pending:
        if (path := pending.pop()) not in found:
            found.add(path)
            pending += _direct_imports(path)
    return found


def code_files(*entries: Path) -> set[Path]:
    """The `imported_files`, and the data files that belong to their packages."""
    files = imported_files(*entries)
    for folder in {path.parent for path in files if PACKAGE in path.parent.parents}:
        files.update(_data_files(folder))
    return files


def files_digest(files: Iterable[Path]) -> str:
    return sha256(b"".join(sorted(sha256(read_source(path)).digest() for path in files))).hexdigest()


@cache
def code_digest(*entries: Path) -> str:
    return files_digest(code_files(*entries))


@cache
def _direct_imports(path: Path) -> list[Path]:
    key = sha256(read_source(path)).digest()
    if key not in parsed_imports:
        parsed_imports[key] = list(_imported_names(ast.parse(read_source(path))))
    package = ".".join(path.relative_to(PACKAGE.parent).parts[:-1]) if PACKAGE in path.parents else ""
    names = [resolve_name(name, package).split(".") for name in parsed_imports[key]]
    # Importing a.b.c runs a and a.b too.
    modules = {".".join(steps[:count]) for steps in names for count in range(1, len(steps) + 1)}
    return [file for file in map(module_file, modules) if file]


def _imported_names(node: ast.AST) -> Iterator[str]:
    if isinstance(node, ast.Import | ast.ImportFrom):
        home = ""
        if isinstance(node, ast.ImportFrom):
            home = "." * node.level + (f"{node.module}." if node.module else "")
        yield from (home + alias.name for alias in node.names)
    elif not (isinstance(node, ast.If) and getattr(node.test, "id", None) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            if not isinstance(child, ast.expr):
                yield from _imported_names(child)


def _data_files(folder: Path) -> Iterator[Path]:
    """Files such as printed tables and templates, but not an editor's hidden or backup files."""
    for path in folder.iterdir():
        if path.name.startswith((".", "_", "#")) or path.name.endswith((".py", "~")):
            continue
        if path.is_file():
            yield path
        elif not (path / "__init__.py").exists():
            yield from _data_files(path)
