"""The studies and estimators on offer: the built-in ones, joined with plug-ins and checked."""

import io
import linecache
import re
import sys
import traceback
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from hashlib import sha256
from importlib import import_module
from pathlib import Path
from tokenize import detect_encoding
from types import ModuleType

from shrinkcube.decoding import decode_text
from shrinkcube.errors import UsageError, unknown_name
from shrinkcube.models.binding import bound
from shrinkcube.models.inheritance import inherited
from shrinkcube.models.spec import Declared, Study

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
BUILTIN = (*OF_PAPERS, "best_possible", "time_censored")
MAX_PLUGIN_BYTES = 1_000_000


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

    def __init__(self, additions: Iterable[Study | Declared] = ()) -> None:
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
        if name not in self._bound:
            self._bound[name] = bound(*self._parts(name), plugin=name not in BUILTIN)
        return self._bound[name]

    def _parts(self, name: str, heirs: tuple[str, ...] = ()) -> tuple[Study, list[Declared]]:
        """A study as it is defined, with its estimators and measures, and with what it inherits."""
        if name not in self.names:
            raise UsageError(unknown_name("study", name, self.names))
        if name in heirs:
            raise UsageError(f"the study {name} is like itself")
        own = definitions(import_module(f"shrinkcube.models.{name}")) if name in BUILTIN else []
        found = own + [replace(i, plugin=True) if isinstance(i, Declared) else i for i in self.additions]
        study = next(item for item in found if isinstance(item, Study) and item.name == name)
        declared = [item for item in found if isinstance(item, Declared) and item.study == name]
        if study.like is None:
            return study, declared
        # A built-in study inherits no plug-in, so that its cubes are the same with and without one.
        catalog = builtin() if name in BUILTIN else self
        like = study.like if isinstance(study.like, str) else study.like.name
        return inherited(study, declared, *catalog._parts(like, (*heirs, name)))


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
                f"plug-in {plugin.name} defines no estimator, measure or study; mark the function with "
                '@estimator("STUDY"), as `shrinkcube new` does'
            )
        for item in found:
            item.origin = plugin.name
        additions += found
    return Catalog(additions) if plugins else builtin()


def definitions(module: ModuleType) -> list[Study | Declared]:
    return list(dict.fromkeys(i for i in vars(module).values() if isinstance(i, Study | Declared)))
