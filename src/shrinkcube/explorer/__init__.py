"""The explorer: a page on which to move through a run's cubes. It needs the `explore` extra.

Start with `view`, which says what is shown, and `choices`, which fills in its defaults. `cells` reads it, the charts
draw it with Bokeh, and `page` and `controls` lay it out with Panel. This module imports none of them, so that
`explore` can be named without the extra.
"""

from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from shrinkcube.errors import missing_extra

if TYPE_CHECKING:
    from panel.viewable import Viewable


def require_extra() -> None:
    if not (find_spec("panel") and find_spec("bokeh")):
        raise missing_extra("the explorer", "explore")


def explore(path: str | Path = "results", view: str = "", *, allow_plugins: bool = False) -> "Viewable":
    """The explorer of ``shrinkcube explore``, as an object that a notebook shows.

    It has menus and sliders for every factor, and finds the worst and best cells. It needs the ``explore`` extra.

    Parameters
    ----------
    path : str or pathlib.Path, default "results"
        A results folder, a cube or an archive.
    view : str, optional
        The view to open on: an address copied from the explorer in the browser, or just its query, such as
        ``"study=bayes_rate&at.r=6"``. The default is the efficiency of the first study's estimators against the
        error of the guess.
    allow_plugins : bool, default False
        Whether a box or zip plot may run a plug-in that is stored at `path`. Nothing else runs one.

    Returns
    -------
    panel.viewable.Viewable
        The page. Leave it as the last line of a notebook's cell, or place it in a Panel layout of your own.

    Raises
    ------
    UsageError
        If `path` holds no run, or the extra is not installed.

    Examples
    --------
    >>> from shrinkcube import explore
    >>> page = explore("results", "study=bayes_rate&at.r=6")
    >>> import panel
    >>> [slider.label for slider in page.select(panel.widgets.IntSlider)]
    ['r', 'k', 'c']
    """
    require_extra()
    import panel

    from shrinkcube.explorer.page import Page

    # In a notebook this loads Panel's scripts, from the package and not from the internet.
    panel.extension(inline=True)
    return Page(path, view, allow_plugins=allow_plugins).layout
