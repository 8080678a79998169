"""The file formats in which a run writes each table and figure."""

from collections.abc import Iterable
from pathlib import Path

from shrinkcube.render.tables import WRITERS

TABLE_FORMATS = tuple(suffix[1:] for suffix in WRITERS)
FIGURE_FORMATS = ("png", "pdf")


def files_by_format(paths: Iterable[Path], out: Path) -> dict[str, str]:
    """The files of one table or figure, relative to the results folder `out`."""
    return {path.suffix[1:]: path.relative_to(out).as_posix() for path in paths}
