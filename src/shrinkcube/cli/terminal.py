"""Keep text from untrusted files, in output and in errors, from reaching the terminal as control characters."""

from collections.abc import Iterator
from contextlib import contextmanager

from shrinkcube.errors import RunError, UsageError


def printable(text: object) -> str:
    """The text with control characters escaped, since they could overwrite a verdict on the screen."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in str(text))


@contextmanager
def plain_errors() -> Iterator[None]:
    try:
        yield
    except (UsageError, RunError) as error:
        kind = UsageError if isinstance(error, UsageError) else RunError
        raise kind("\n".join(map(printable, str(error).split("\n")))) from None
    except BrokenPipeError:
        raise
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        raise RunError(printable(f"{place}{error.strerror or error}")) from None
