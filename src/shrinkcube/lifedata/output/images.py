"""Write a plot to the file that the user named."""

import warnings
from collections.abc import Callable
from pathlib import Path

from matplotlib.figure import Figure

from shrinkcube.files import user_file, write_file
from shrinkcube.render.style import figure_bytes, house_style


def save_figure(make: Callable[[], Figure], path: Path, flag: str) -> None:
    """Make a figure in the house style, and write it to the path that was given with `flag`."""
    with house_style(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a unit or a group in a script that the font lacks
        image = figure_bytes(make(), path.suffix[1:].lower())
    with user_file(path, flag) as target:
        write_file(target, image)
