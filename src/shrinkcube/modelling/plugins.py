"""A plug-in: a user's Python file of estimators, measures and studies, read and run."""

import io
import linecache
import re
import sys
import traceback
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from tokenize import detect_encoding
from types import ModuleType

from shrinkcube.errors import UsageError
from shrinkcube.text.decoding import decode_text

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
