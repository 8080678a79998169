"""What source code imports, and a hash of what it means, both found by parsing it."""

import ast
import os
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from hashlib import sha256
from importlib import metadata
from importlib.util import resolve_name
from pathlib import Path

from shrinkcube.bundled import PACKAGE

# What each source imports and means, by its checksum. A run hands these to its jobs, to spare each the parsing.
parsed_sources: dict[bytes, tuple[list[str], str]] = {}
# Neither the list of built-in studies nor the version number changes what any code does.
_LISTS = (PACKAGE / "studies" / "__init__.py", PACKAGE / "version.py")


def is_installed(file: str) -> bool:
    """Whether a file is of Python, of an installed package or of shrinkcube, and so not the user's own."""
    return file.startswith(_installed_folders())


@cache
def _installed_folders() -> tuple[str, ...]:
    folders = [
        str(PACKAGE),
        *site.getsitepackages(),
        site.getusersitepackages(),
        sysconfig.get_path("stdlib"),
    ]
    return tuple({f"{spelt}/" for folder in folders for spelt in (folder, os.path.realpath(folder))})


def package_version(module: str) -> str | None:
    """The version of the installed package that is imported by this name."""
    return " ".join(map(metadata.version, distributions_of(module))) or None


def distributions_of(module: str) -> list[str]:
    """The names, for pip, of the installed packages that are imported by this name."""
    with suppress(metadata.PackageNotFoundError):
        metadata.distribution(module)
        return [module]
    return sorted(set(_distributions().get(module, ())))


_distributions = cache(metadata.packages_distributions)


def meaning(source: bytes) -> str:
    """A hash of Python code that leaves out its comments, docstrings and layout."""
    return _parsed(source)[1]


def imported_packages(source: bytes) -> set[str]:
    """The top names of what the code imports, other than Python's own modules and shrinkcube."""
    return {name.partition(".")[0] for name in _parsed(source)[0]} - {
        "",
        "shrinkcube",
        *sys.stdlib_module_names,
    }


def _parsed(source: bytes) -> tuple[list[str], str]:
    if (key := sha256(source).digest()) not in parsed_sources:
        words: list[str] = []
        _add_words(tree := ast.parse(source), words)
        parsed_sources[key] = list(_imported_names(tree)), sha256("\0".join(words).encode()).hexdigest()
    return parsed_sources[key]


def _add_words(node: ast.AST, words: list[str]) -> None:
    """Like `ast.dump`, but quicker, and without the empty fields that differ between Python's releases."""
    words.append(type(node).__name__)
    for name in node._fields:
        value = getattr(node, name, None)
        if type(value) is list:
            for item in value:
                if not isinstance(item, ast.AST):
                    words.append(repr(item))
                elif not _means_nothing(item, node):
                    words.append(name)
                    _add_words(item, words)
        elif isinstance(value, ast.AST):
            if name != "ctx":
                words.append(name)
                _add_words(value, words)
        elif value is not None:
            words.append(repr(value))
    words.append(")")


def _means_nothing(item: ast.AST, parent: ast.AST) -> bool:
    """Whether this is `pass`, a docstring, or an empty part such as early Python 3.12 adds to an f-string."""
    if type(item) is ast.Constant:
        return type(parent) is ast.JoinedStr and item.value == ""
    return type(item) is ast.Pass or (type(item) is ast.Expr and type(item.value) is ast.Constant)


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
    """A hash of what the `code_files` mean."""
    sources = [(path, read_source(path)) for path in code_files(*entries) if path not in _LISTS]
    hashes = (meaning(x) if path.suffix == ".py" else sha256(x).hexdigest() for path, x in sources)
    return sha256("".join(sorted(hashes)).encode()).hexdigest()


@cache
def _direct_imports(path: Path) -> list[Path]:
    package = ".".join(path.relative_to(PACKAGE.parent).parts[:-1]) if PACKAGE in path.parents else ""
    names = [resolve_name(name, package).split(".") for name in _parsed(read_source(path))[0]]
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
