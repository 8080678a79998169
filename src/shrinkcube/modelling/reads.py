"""Watch which files and modules a plug-in reads, through Python's audit events. Compiled code opens files unseen."""

import os
import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from shrinkcube.sources import is_installed

_OF_THE_SYSTEM = ("/proc/", "/sys/", "/dev/")


@dataclass
class Opened:
    """How one plug-in came to read one file."""

    # The plug-in's lines that read it. There are none for a module, or for what a module reads.
    lines: set[int] = field(default_factory=set)
    # If it is a module: the name by which it, or its package, is imported.
    module: str = ""
    # Whether it was named by a path from the working directory.
    relative: bool = False


@dataclass
class Watch:
    plugins: Collection[str]
    _opened: dict[tuple[str, Path], Opened] = field(default_factory=dict)
    _written: set[Path] = field(default_factory=set)

    def of(self, plugin: str) -> dict[Path, Opened]:
        """What this plug-in has read. A file that it also writes, such as a log, is no input."""
        return {
            path: opened
            for (name, path), opened in self._opened.items()
            if name == plugin and path not in self._written and path.is_file()
        }

    def note(self, name: str, *, runs: bool, writes: bool) -> None:
        path, frame = Path(os.path.realpath(name)), sys._getframe(2)
        if is_installed(str(path)) or str(path).startswith(_OF_THE_SYSTEM) or "__pycache__" in path.parts:
            return
        if writes:
            self._written.add(path)
            return
        in_module = False
        while (file := frame.f_code.co_filename) not in self.plugins:
            # What Python opens to import, and what a library opens as it is imported, is not the user's.
            if frame.f_back is None or (file.startswith("<frozen importlib") and not (in_module or runs)):
                return
            in_module = in_module or not (file.startswith("<") or is_installed(file))
            frame = frame.f_back
        opened = self._opened.setdefault((file, path), Opened())
        if runs:
            modules = (
                key
                for key, x in list(sys.modules.items())
                if getattr(x, "__dict__", {}).get("__file__") == name
            )
            opened.module = next(modules, "").partition(".")[0]
        opened.lines |= set() if in_module or opened.module else {frame.f_lineno}
        opened.relative |= not os.path.isabs(name)


_active: list[Watch] = []


@contextmanager
def watching(plugins: Collection[str]) -> Iterator[Watch]:
    """Note what the plug-ins with these file names read within the block."""
    _add_hook()
    _active.append(watch := Watch(plugins))
    try:
        yield watch
    finally:
        _active.pop()


@cache
def _add_hook() -> None:
    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        if not _active:
            return
        if event == "open" and not isinstance(arguments[0], int):
            writes = bool(arguments[2] & (os.O_WRONLY | os.O_RDWR))
            _active[-1].note(os.fsdecode(arguments[0]), runs=False, writes=writes)
        elif event == "exec":
            name = getattr(arguments[0], "co_filename", "<")
            if name not in _active[-1].plugins and not name.startswith("<"):
                _active[-1].note(name, runs=True, writes=False)

    sys.addaudithook(hook)
