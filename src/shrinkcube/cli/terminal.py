"""What the commands that read strangers' files share: their words reach the terminal as plain text."""

from collections.abc import Iterator
from contextlib import contextmanager

from shrinkcube.errors import RunError, UsageError


def printable(text: object) -> str:
    """Control characters could rewrite the screen, and so the verdict on it."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in str(text))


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
