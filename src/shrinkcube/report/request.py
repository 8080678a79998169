"""What `shrinkcube plot` and `shrinkcube table` share: the slice asked for, and the file to put it in."""

import os
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import xarray as xr

from shrinkcube.cube.slicing import assignments, select
from shrinkcube.errors import UsageError, unknown_name
from shrinkcube.runs import locate_cube


def names(options: Iterable[str] | None) -> list[str]:
    """The values of an option that may be repeated, or given once with commas."""
    return list(dict.fromkeys(name.strip() for option in options or () for name in option.split(",")))


def open_slices(
    cube: str,
    words: Sequence[str],
    estimators: Sequence[str],
    measures: Sequence[str],
    study: str | None,
    method: str | None,
) -> list[xr.Dataset]:
    """The estimators named, at the levels that `words` name; by default, all that have one of the measures.

    The baseline is left out of the default when only efficiencies are asked for, since its own is 1.
    """
    run, study, method = locate_cube(cube, study, method)
    for name in estimators:
        if name not in run.estimators(study):
            raise UsageError(f"{study}: " + unknown_name("estimator", name, run.estimators(study)))
    opened = [run.cube(study, method, name) for name in estimators or run.estimators(study)]
    groups = [group for group in opened if group is not None]
    offered = dict.fromkeys(str(name) for group in groups for name in group.data_vars)
    for measure in measures:
        if measure not in offered:
            raise UsageError(unknown_name("measure", measure, offered))
    if not estimators:
        groups = [group for group in groups if any(measure in group for measure in measures)]
        if all(measure.endswith("efficiency") for measure in measures):
            groups = [
                group for group in groups if group.attrs["estimator"] != group.attrs["baseline"]
            ] or groups
    # An estimator that does not depend on a factor is the same at all its levels.
    levels = run.attrs(study, method)["config"]["studies"][study]["grid"]
    grid = xr.Dataset(coords=levels | {dim: group[dim].values for group in groups for dim in group.dims})
    chosen = select(grid, words)
    return [
        group.sel({dim: chosen[dim].values for dim in assignments(words) if dim in group.dims})
        for group in groups
    ]


def check_target(path: Path, suffixes: Collection[str]) -> None:
    if path.suffix.lower() not in suffixes:
        raise UsageError(f"cannot tell the format of {path}; end its name with one of {', '.join(suffixes)}")
    if os.path.isdir(path):
        raise UsageError(f"{path} is a folder; give --to the name of a file")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch file that becomes `path` once it is whole, so that a failure costs no earlier file."""
    try:
        target = path.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(dir=target.parent, prefix=".shrinkcube-") as folder:
            scratch = Path(folder, "new" + path.suffix.lower())
            yield scratch
            scratch.replace(target)
    except OSError as error:
        raise UsageError(f"cannot write {path}: {error.strerror}. Choose another place with --to") from None
