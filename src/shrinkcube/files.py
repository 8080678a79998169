"""Atomic file writing: a file is replaced whole or not at all, so a failure never spoils an earlier one."""

import errno
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from shrinkcube.errors import RunError, UsageError

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
PARTIAL_FILES = ".*.partial"


@contextmanager
def replacing(target: Path, scratch: Path | None = None) -> Iterator[Path]:
    """An unused name, whose file becomes `target` when the block ends. It is in `scratch`, or beside `target`."""
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = (scratch or target.parent) / f".{uuid.uuid4().hex}.partial"
    try:
        yield partial
        partial.replace(target)
    finally:
        with suppress(OSError):
            partial.unlink()


def write_file(target: Path, content: bytes | str, scratch: Path | None = None) -> Path:
    """Replace `target` with these bytes, or with this text as UTF-8."""
    with replacing(target, scratch) as partial:
        partial.write_bytes(content.encode() if isinstance(content, str) else content)
    return target


@contextmanager
def streaming(target: Path) -> Iterator[BinaryIO]:
    """An open file that replaces `target`, for large ones. On Linux it is nameless, so a kill leaves nothing."""
    with replacing(target) as partial:
        descriptor = None
        with suppress(OSError, AttributeError):
            if os.path.isdir("/proc/self/fd"):
                descriptor = os.open(target.parent, os.O_TMPFILE | os.O_WRONLY, 0o666)
        with open(partial if descriptor is None else descriptor, "wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
            if descriptor is not None:
                # Any src_dir_fd makes Python call linkat, which can follow the link; an absolute path ignores it.
                os.link(f"/proc/self/fd/{descriptor}", partial, src_dir_fd=descriptor, follow_symlinks=True)


@contextmanager
def user_file(path: Path, flag: str) -> Iterator[Path]:
    """The real place of a file that the user named with `flag`. A failure to write it names the flag."""
    try:
        yield path.resolve()
    except OSError as error:
        raise UsageError(f"cannot write {path}: {error.strerror}. Choose another place with {flag}") from None


@contextmanager
def reporting_writes(place: object) -> Iterator[None]:
    """Turn a full or failing disk into the error of a run that could not write to `place`."""
    try:
        yield
    except OSError as error:
        if error.errno not in (*NO_ROOM, errno.EACCES, errno.EROFS, errno.EIO):
            raise
        raise write_failure(place, error) from None


def write_failure(place: object, error: OSError) -> RunError:
    """The error of a run that could not write to `place`."""
    full = error.errno in NO_ROOM
    return RunError(
        f"{'no room to write' if full else 'cannot write'} {place} ({error.strerror}). "
        f"{'Free some space' if full else 'Put that right'} and run the same command: finished chunks are kept"
    )
