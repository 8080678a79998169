"""The two kinds of failure a user sees, and the wording of "no such name" and of a missing extra."""

import shlex
import shutil
import sys
from collections.abc import Iterable
from difflib import get_close_matches
from importlib.util import find_spec


class UsageError(ValueError):
    """A mistake in what was asked, such as an unknown name or a value out of range.

    It is a ``ValueError``. The message names the cause and how to put it right. A command that meets one exits
    with status 2.

    Examples
    --------
    >>> from shrinkcube import UsageError, risk_grid
    >>> try:
    ...     risk_grid("bayes_rate", "baye")
    ... except UsageError as error:
    ...     print(error)
    bayes_rate: unknown estimator 'baye'. Did you mean 'bayes'? Choose from: mle, thompson, bayes.
    """


class RunError(RuntimeError):
    """A failure of something that was asked for properly, such as a run, or the reading of a damaged cube.

    It is a ``RuntimeError``. A command that meets one exits with status 1.

    Examples
    --------
    >>> from pathlib import Path
    >>> from shrinkcube import RunError, open_cube
    >>> Path("broken.zarr").mkdir()
    >>> _ = Path("broken.zarr/zarr.json").write_text("{")
    >>> try:
    ...     open_cube("broken.zarr", "mle")
    ... except RunError as error:
    ...     print("Failed:", error)  # doctest: +ELLIPSIS
    Failed: .../broken.zarr/zarr.json is not readable; ...
    """


def unknown_name(kind: str, name: object, known: Iterable[str]) -> str:
    """Say that `name` is no `kind`, with the nearest match and the right names."""
    names = list(known)
    by_lower = {option.lower(): option for option in names}
    close = get_close_matches(str(name).lower(), by_lower, n=1)
    hint = f" Did you mean {by_lower[close[0]]!r}?" if close else ""
    listed = ", ".join(names[:40]) + (", ..." if len(names) > 40 else "")
    return f"unknown {kind} {name!r}.{hint} Choose from: {listed or '(none)'}."


def missing_extra(feature: str, extra: str) -> UsageError:
    """Say how to install an extra. The command names its libraries, since shrinkcube is on no package index."""
    from importlib import metadata

    from packaging.requirements import Requirement

    listed = [Requirement(x) for own in metadata.distributions(name="shrinkcube") for x in own.requires or ()]
    needed = {f"{x.name}{x.specifier}" for x in listed if x.marker and x.marker.evaluate({"extra": extra})}
    if not needed:
        return UsageError(
            f"{feature} needs the {extra} extra; install shrinkcube again from its source, with that"
        )
    return UsageError(f"{feature} needs the {extra} extra; run: {_installer()} {shlex.join(sorted(needed))}")


def _installer() -> str:
    """The command that adds packages to this Python. An environment that uv made has no pip."""
    python = shlex.quote(sys.executable)
    if find_spec("pip"):
        return f"{python} -m pip install"
    if shutil.which("uv"):
        return f"uv pip install --python {python}"
    return f"{python} -m ensurepip && {python} -m pip install"
