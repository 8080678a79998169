"""A plug-in: a user's Python file of estimators, measures and studies, with what it reads."""

import hashlib
import io
import linecache
import os
import re
import sys
import traceback
import uuid
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from importlib import invalidate_caches
from pathlib import Path
from tempfile import TemporaryDirectory
from tokenize import detect_encoding
from types import ModuleType
from typing import Any

from shrinkcube.errors import UsageError
from shrinkcube.files import write_file
from shrinkcube.modelling.reads import Opened, watching
from shrinkcube.sources import imported_packages, is_installed, meaning, package_version
from shrinkcube.text.decoding import decode_text

MAX_PLUGIN_BYTES = 1_000_000
# Of the files in a plug-in's folder that travel with it, in all. They are in each task and each cube.
MAX_CARRIED_BYTES = 5_000_000


@dataclass(frozen=True)
class Read:
    """A data file, or a module of the user's own, that a plug-in reads."""

    name: str  # its path in the plug-in's folder, or else its last part
    sha256: str
    # What a fingerprint takes of it: that checksum, or for a module a hash of what its code means.
    meaning: str
    lines: tuple[int, ...]
    module: str
    # Its bytes, if it travels with the plug-in.
    content: bytes | None = field(default=None, repr=False, compare=False)


@dataclass(frozen=True)
class Plugin:
    """A plug-in as data, so that it reaches workers that cannot see its folder."""

    name: str
    source: str
    reads: tuple[Read, ...] = ()
    # The version of each installed package that it imports.
    packages: tuple[tuple[str, str], ...] = ()
    # The path of its folder from the working directory, if it names one of its files by a path from there.
    place: str | None = None
    # These are of this machine, and are never stored.
    folder: Path | None = None
    opened: Mapping[Path, Opened] = field(default_factory=dict, repr=False, compare=False)
    # New for each reading of the file, so that a worker which outlives a run loads it again.
    reading: str = ""

    @classmethod
    def read(cls, path: str | Path) -> "Plugin":
        """Read the file and run it, unless it, what it reads and the environment are as they were the last time."""
        plain = cls(Path(path).name, _source(Path(path)), folder=Path(path).absolute().parent.resolve())
        if (known := _last_read.get(plain)) and known[1] == _surroundings(known[0]):
            return known[0]
        with watching([plain.name]) as watch:
            module = plain.load()
        plugin = replace(plain, reading=uuid.uuid4().hex).having_read(watch.of(plain.name))
        _last_read[plain], _just_loaded[plugin] = (plugin, _surroundings(plugin)), module
        return plugin

    def having_read(self, more: Mapping[Path, Opened]) -> "Plugin":
        """The plug-in with these files too among those that it reads."""
        assert self.folder
        opened = {path: x for path, x in {**self.opened, **more}.items() if path != self.folder / self.name}
        for path in opened.keys() & self.opened.keys():
            earlier, later = self.opened[path], opened[path]
            module, relative = earlier.module or later.module, earlier.relative or later.relative
            opened[path] = Opened(earlier.lines | later.lines, module, relative)
        reads, sources, room, place = [], [self.source.encode()], MAX_CARRIED_BYTES, None
        # Modules first, since nothing runs without them.
        for path in sorted(opened, key=lambda path: (not opened[path].module, path.stat().st_size, path)):
            how, checksum = opened[path], _checksum(path)
            name = path.relative_to(self.folder).as_posix() if path.is_relative_to(self.folder) else None
            is_plain = name and name.isprintable() and not re.search(r"(^|/)\.|[\\:]", name)
            content = path.read_bytes() if is_plain and path.stat().st_size <= room else None
            room -= len(content or b"")
            sources += [path.read_bytes()] if how.module and path.suffix == ".py" else []
            meant = meaning(sources[-1]) if how.module and path.suffix == ".py" else checksum
            reads.append(
                Read(name or path.name, checksum, meant, tuple(sorted(how.lines)), how.module, content)
            )
            if content is not None and how.relative and self.folder.is_relative_to(Path.cwd()):
                place = self.folder.relative_to(Path.cwd()).as_posix()
        imported = set().union(*map(imported_packages, sources)) - {read.module for read in reads}
        packages = tuple((name, version) for name in sorted(imported) if (version := package_version(name)))
        reads.sort(key=lambda read: (read.name, read.sha256))
        return replace(self, reads=tuple(reads), packages=packages, place=place, opened=opened)

    @property
    def carried(self) -> dict[str, bytes]:
        """The files that travel with it, by their paths in its folder."""
        return {read.name: read.content for read in self.reads if read.content is not None}

    @property
    def inputs(self) -> list[Any]:
        """What it reads, as a fingerprint takes that."""
        return [[(read.name, read.meaning) for read in self.reads], self.packages]

    def record(self) -> dict[str, Any]:
        """What it reads, as the provenance and the cubes state that."""
        files = [
            {key: getattr(read, key) for key in _RECORDED} | {"included": read.content is not None}
            for read in self.reads
        ]
        return {"files": files, "packages": dict(self.packages), "place": self.place}

    @classmethod
    def restored(
        cls, name: str, source: str, record: Mapping[str, Any], content: Callable[[str], bytes]
    ) -> "Plugin":
        """The plug-in that has this `record`. `content` gives each file that it carries."""
        try:
            reads = [
                Read(file["name"], file["sha256"], file["meaning"], tuple(file["lines"]), file["module"])
                for file in record.get("files", ())
            ]
            for i in (i for i, file in enumerate(record.get("files", ())) if file["included"]):
                reads[i] = replace(reads[i], content=content(reads[i].name))
            return cls(
                name, source, tuple(reads), tuple(record.get("packages", {}).items()), record.get("place")
            )
        except (LookupError, TypeError, ValueError, AttributeError, OSError):
            raise UsageError(f"the record of what the plug-in {name} reads is damaged") from None

    def load(self) -> ModuleType:
        """Run the plug-in's code: in its folder if that holds the same files here, and else in a copy."""
        if module := _just_loaded.pop(self, None):
            return module
        module = ModuleType(f"shrinkcube_plugin_{hashlib.sha256(self.source.encode()).hexdigest()[:16]}")
        sys.modules[module.__name__] = module
        module.__file__ = str(self._enter(module) / self.name)
        # An entry without a time stamp is never checked against the disk.
        linecache.cache[self.name] = (len(self.source), None, self.source.splitlines(True), self.name)
        # Python would take its cached bytecode for that of a module which is edited within the same second.
        caches, sys.dont_write_bytecode = sys.dont_write_bytecode, True
        try:
            exec(compile(self.source, self.name, "exec"), vars(module))
        except SyntaxError as error:
            where = self.name if error.filename in (self.name, None) else f"{self.name}: {error.filename}"
            raise UsageError(f"plug-in {where}, line {error.lineno or 1}: {error.msg}") from None
        except (Exception, SystemExit) as error:
            lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == self.name]
            cause = error if isinstance(error, UsageError) else f"{type(error).__name__}: {error}"
            hint = _WHERE_FILES_ARE if isinstance(error, FileNotFoundError) else ""
            raise UsageError(
                f"plug-in {self.name}, line {lines[-1] if lines else 1}: {cause}{hint}"
            ) from None
        finally:
            sys.dont_write_bytecode = caches
        return module

    def _enter(self, module: ModuleType) -> Path:
        """Let the plug-in find its files and modules, and give their folder."""
        folder = self.folder
        if self.carried and not (
            folder and all(_holds(folder / name, x) for name, x in self.carried.items())
        ):
            copy = vars(module)["__copy"] = TemporaryDirectory(prefix="shrinkcube-plugin-")
            folder = Path(copy.name, self.place or "").resolve()
            for name, content in self.carried.items():
                if not (folder / name).resolve().is_relative_to(Path(copy.name).resolve()):
                    raise UsageError(f"plug-in {self.name} names a file outside its folder: {name!r}")
                write_file(folder / name, content)
        if folder is None:
            return Path()
        if self.place is not None:
            os.chdir(folder.joinpath(*[".."] * len(Path(self.place).parts)))
        # The user's modules are imported afresh, since they may have changed, or be another plug-in's.
        _own_modules.update(read.module for read in self.reads)
        for name, known in list(sys.modules.items()):
            file = getattr(known, "__dict__", {}).get("__file__") or ""
            if name.partition(".")[0] in _own_modules and not is_installed(file):
                del sys.modules[name]
        # Last, so that no file of the user's hides an installed package; but ahead of other plug-ins' folders.
        sys.path[:] = [entry for entry in sys.path if entry not in _folders]
        _folders[:] = dict.fromkeys([str(folder), *_folders] if str(folder) not in sys.path else _folders)
        sys.path += _folders
        invalidate_caches()
        return folder


_RECORDED = ("name", "sha256", "meaning", "lines", "module")
_WHERE_FILES_ARE = (
    '. Name a file beside the plug-in as Path(__file__).parent / "NAME". A hidden or large file, or one elsewhere, '
    "does not travel with it"
)
_last_read: dict[Plugin, tuple[Plugin, object]] = {}
# The module of each plug-in that `read` has run, for the next `load`.
_just_loaded: dict[Plugin, ModuleType] = {}
_own_modules: set[str] = set()
_folders: list[str] = []


def _surroundings(plugin: Plugin) -> object:
    """What a loaded plug-in may have taken from this process and its files."""
    _own_modules.update(read.module for read in plugin.reads)
    return os.getcwd(), dict(os.environ), [path.is_file() and _checksum(path) for path in plugin.opened]


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _holds(path: Path, content: bytes) -> bool:
    with suppress(OSError):
        return path.read_bytes() == content
    return False


def _source(path: Path) -> str:
    try:
        if not path.is_file():
            raise UsageError(f"plug-in {path} is not a file; `shrinkcube new` writes one")
        if path.stat().st_size > MAX_PLUGIN_BYTES:
            raise UsageError(f"plug-in {path} is past the limit of {MAX_PLUGIN_BYTES:,} bytes")
        raw = path.read_bytes()
        return re.sub(r"\r\n?", "\n", decode_text(raw, _declared_encoding(raw)))
    except OSError as error:
        raise UsageError(f"cannot read plug-in {path}: {error.strerror}") from None
    except UnicodeError:
        raise UsageError(f"plug-in {path} is not UTF-8 text; save it as UTF-8") from None


def _declared_encoding(source: bytes) -> str:
    """The encoding that a Python file names in its first two lines (PEP 263), or UTF-8."""
    try:
        return detect_encoding(io.BytesIO(source).readline)[0]
    except SyntaxError:
        return "utf-8"  # it may be UTF-16, which the decoder detects
