"""What a paper's subpackage offers to the build."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from shrinkcube.papers.claims import Claim
from shrinkcube.papers.cubes import Cubes
from shrinkcube.papers.layout import Layout
from shrinkcube.render.tables import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Contents:
    """Tables and figures are keyed by the paper's labels; their makers raise `LeftOut` if cells are missing.

    A figure comes with its caption. `evidence` holds our own tables, on attempts to explain the print.
    `account` says why the print departs, and `advice` when the estimator is worth using; neither quotes a
    computed figure, because both are shown for any grid.
    """

    tables: dict[str, Callable[[Cubes], Layout]]
    figures: dict[str, Callable[[Cubes], tuple["Figure", str]]]
    evidence: dict[str, Callable[[Cubes], Table]]
    claims: Sequence[Claim]
    account: str
    advice: str
