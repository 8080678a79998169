"""Draw a paper's figures from a run."""

from pathlib import Path

from shrinkcube.cube.runs import Run
from shrinkcube.papers.contents import items_of
from shrinkcube.papers.cubes import Cubes
from shrinkcube.render.style import house_style, save_figure


def draw_paper(run: Run, paper: str, out: Path) -> list[Path]:
    """Write OUT/figures/PAPER, and return the files written."""
    cubes = Cubes(run)
    items = [item for item in items_of(paper, cubes) if item.section == "figures" and not item.left_out]
    with house_style():
        return [path for item in items for path in save_figure(item.exhibit.make(cubes), out / item.stem)]
