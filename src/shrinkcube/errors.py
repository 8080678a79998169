"""The two kinds of failure a user sees, and the wording of "no such name"."""

from collections.abc import Iterable
from difflib import get_close_matches


class UsageError(ValueError):
    """A mistake in what was asked. The message names the cause and the cure; commands exit 2."""


class RunError(RuntimeError):
    """A run or a verification that failed although it was asked for properly; commands exit 1."""


def unknown_name(kind: str, name: object, known: Iterable[str]) -> str:
    """Say that `name` is no `kind`, with the nearest match and the right names."""
    names = list(known)
    by_lower = {each.lower(): each for each in names}
    close = get_close_matches(str(name).lower(), by_lower, n=1)
    hint = f" Did you mean {by_lower[close[0]]!r}?" if close else ""
    listed = ", ".join(names[:40]) + (", ..." if len(names) > 40 else "")
    return f"unknown {kind} {name!r}.{hint} Choose from: {listed or '(none)'}."


def missing_extra(feature: str, extra: str) -> UsageError:
    return UsageError(
        f"{feature} needs the {extra} extra; in shrinkcube's checkout, run: pip install '.[{extra}]'"
    )
