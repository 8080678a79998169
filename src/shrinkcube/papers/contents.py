"""What each paper's subpackage offers, and which of its tables and figures a run's grids allow.

The workflow asks before any cube exists, in order to declare its outputs. So a subpackage imports xarray and
Matplotlib only in its `claims` module and inside functions.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

from shrinkcube.errors import UsageError, unknown_name
from shrinkcube.papers.cubes import Cubes, LeftOut
from shrinkcube.render.formats import FIGURE_FORMATS, TABLE_FORMATS
from shrinkcube.studies import PAPER_STUDIES

# The versions in which a table is written, with and without a replay of its authors' arithmetic.
REPLAYED = ("_corrected", "_replayed")
COMPARED = ("_corrected", "_compared")


@dataclass(frozen=True)
class Exhibit:
    """A table or a figure. `needs` finds its cells without reading them, and raises `LeftOut` if any is missing.

    A figure that is `ours` is evidence on the paper's tables, and redraws no figure of the paper.
    """

    make: Callable[[Cubes], Any]
    needs: Callable[[Cubes], object] = lambda cubes: None
    versions: tuple[str, ...] = ("",)
    caption: str = ""
    ours: bool = False


@dataclass(frozen=True)
class Contents:
    """A paper's exhibits, by the paper's own labels.

    Those in `tables` make a `TableTemplate`, and those in `figures` a Matplotlib figure. Those in `evidence` make a
    `Table` of our own, on an attempt to explain the print. `account` says why the print departs, and `advice`
    what to bear in mind when using the estimator. Both are shown for any grid, so neither gives a range or a
    gain: the report computes those.
    """

    account: str
    advice: str
    tables: Mapping[str, Exhibit]
    evidence: Mapping[str, Exhibit] = field(default_factory=dict)
    figures: Mapping[str, Exhibit] = field(default_factory=dict)


@dataclass(frozen=True)
class Item:
    """An exhibit in one run. `left_out` says why the run cannot make it, or is None."""

    section: str  # tables, evidence or figures
    label: str
    exhibit: Exhibit
    stem: str  # its path in the results folder, without version or format
    left_out: str | None

    @property
    def files(self) -> list[str]:
        formats = FIGURE_FORMATS if self.section == "figures" else TABLE_FORMATS
        return [f"{self.stem}{version}.{kind}" for version in self.exhibit.versions for kind in formats]


def contents_of(paper: str) -> Contents:
    if paper not in PAPER_STUDIES:
        raise UsageError(unknown_name("paper", paper, PAPER_STUDIES))
    return import_module(f"shrinkcube.papers.{paper}.contents").CONTENTS


def items_of(paper: str, cubes: Cubes) -> Iterator[Item]:
    """Every table and figure of a paper, whether or not these cubes hold its cells."""
    has_tables = False
    for section in ("tables", "evidence", "figures"):
        for label, exhibit in getattr(contents_of(paper), section).items():
            try:
                if section == "evidence" and not has_tables:
                    raise LeftOut("it is about the paper's tables, which this run leaves out")
                exhibit.needs(cubes)
                has_tables, reason = True, None
            except LeftOut as error:
                reason = str(error)
            folder, name = "figures" if section == "figures" else "tables", re.sub(r"\W+", "_", label.lower())
            yield Item(section, label, exhibit, f"{folder}/{paper}/{name}", reason)
