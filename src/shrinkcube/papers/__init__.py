"""The papers: what they print, how their authors seem to have computed it, and what is right.

Their estimators are in the `studies` package, which also lists the papers. Each paper has a folder here; start with
`pretest`, the smallest. A folder holds:

- `__init__`: the `TITLE` and `CITATION`, and no imports, so that they load at once;
- a CSV file of the printed numbers of each table;
- `contents`: its tables and figures, as `CONTENTS`;
- `claims`: what it says in words, as `CLAIMS`;
- `places`: the cells of a cube at which its numbers stand, as `PLACES`.

The modules beside the folders serve all the papers. `tabulate` writes a paper's tables and its audit.
"""

from collections.abc import Collection
from importlib import import_module

from shrinkcube.studies import PAPER_STUDIES


def papers_of(studies: Collection[str], own_studies: Collection[str] = ()) -> list[str]:
    """The papers that have one of these studies, unless a user has replaced or redesigned one of theirs."""
    return [
        paper
        for paper, own in PAPER_STUDIES.items()
        if not set(own).isdisjoint(studies) and set(own).isdisjoint(own_studies)
    ]


def reference_of(paper: str) -> tuple[str, str]:
    """A paper's title, and its authors and place of publication."""
    package = import_module(f"shrinkcube.papers.{paper}")
    return package.TITLE, package.CITATION
