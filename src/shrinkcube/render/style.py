"""The look of every figure, and a way to save one that gives the same bytes each time.

    with house_style():
        figure = Figure(figsize=(WIDTH, 4))
        ...
        save_figure(figure, out / "name")

Figures are made without pyplot, so no display or global figure list is involved.
"""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib as mpl
from cycler import cycler
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.font_manager import findfont, get_font
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from shrinkcube.files import write_file
from shrinkcube.render.formats import FIGURE_FORMATS

WIDTH = 6.5  # inches: the text width of a journal page
DPI = 200

# Okabe and Ito's colours, which colour-blind readers can tell apart. Dashes do the same in grey print.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#000000", "#56B4E9", "#777777")
DASHES = (
    "-",
    (0, (5, 1.5)),
    (0, (5, 1.2, 1, 1.2)),
    (0, (1, 1)),
    (0, (2.5, 1.2)),
    (0, (4, 1, 1, 1, 1, 1)),
    (0, (9, 2)),
    (0, (1, 2.5)),
)

_SETTINGS: dict[Any, Any] = {
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.linewidth": 0.7,
    "axes.prop_cycle": cycler(color=COLOURS, linestyle=DASHES),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 9,
    "figure.constrained_layout.use": True,
    "figure.titlesize": 9,
    "font.family": "DejaVu Sans",  # ships with Matplotlib, so every machine draws the same glyphs
    "font.size": 9,
    "grid.color": "#e6e6e6",
    "grid.linewidth": 0.5,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "legend.handlelength": 3,
    "lines.linewidth": 1.3,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "text.parse_math": False,  # a dollar sign in a user's name or unit stays a dollar sign
}


@contextmanager
def house_style() -> Iterator[None]:
    """Our settings on top of Matplotlib's defaults, whatever the user's matplotlibrc says."""
    defaults: dict[Any, Any] = {key: value for key, value in mpl.rcParamsDefault.items() if key != "backend"}
    with mpl.rc_context({**defaults, **_SETTINGS}):
        yield


def log_axis(axes: Axes, which: str = "y") -> None:
    """Make an axis logarithmic, labelled with plain numbers. Call it after plotting."""
    axes.set(**{f"{which}scale": "log"})
    axis = axes.yaxis if which == "y" else axes.xaxis
    low, high = sorted(axis.get_view_interval())
    if high / low < 4:
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    else:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 300 else (1,)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def reference_line(axes: Axes, level: float = 1.0, label: str | None = None) -> None:
    """A thin horizontal line, such as the one at efficiency 1."""
    axes.axhline(level, color="#555555", linewidth=0.8, linestyle="-", zorder=1.8, label=label)


@cache
def _glyphs() -> frozenset[int]:
    return frozenset(get_font(findfont(_SETTINGS["font.family"])).get_charmap()) | {ord("\n")}


def spelled(text: str) -> str:
    """The text with the code point of each character that the figures' font lacks, as a LaTeX table has it."""
    if text.isascii():
        return text
    return "".join(letter if ord(letter) in _glyphs() else f"[U+{ord(letter):04X}]" for letter in text)


def spell_out(figure: Figure) -> Figure:
    """Make every title, label and legend `spelled`. Call it after plotting, and spell ticks as they are set."""
    pending: list[Artist] = [figure]
    while pending:
        if isinstance(artist := pending.pop(), Text) and not artist.get_text().isascii():
            artist.set_text(spelled(artist.get_text()))
        # Asking an axis for its children would make all its ticks.
        pending += [artist.label] if isinstance(artist, Axis) else artist.get_children()
    return figure


_NO_DATES: dict[str, dict[str, Any]] = {
    "png": {"Software": None},
    "pdf": {"CreationDate": None, "Creator": None, "Producer": None},
    "svg": {"Date": None, "Creator": None},
}


def figure_bytes(figure: Figure, kind: str) -> bytes:
    """The figure as a png, pdf or svg file with no date in it. Call it in `house_style`."""
    image = io.BytesIO()
    with mpl.rc_context({"svg.hashsalt": "shrinkcube", "figure.constrained_layout.use": False}):
        # A figure that keeps its layout engine is drawn twice for every file.
        if engine := figure.get_layout_engine():
            spell_out(figure)
            figure.set_dpi(DPI)
            engine.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(image, format=kind, dpi=DPI, metadata=_NO_DATES[kind])
    return image.getvalue()


def save_figure(figure: Figure, stem: Path) -> list[Path]:
    """Write STEM.png and STEM.pdf, and return their paths. Call it in `house_style`."""
    return [write_file(Path(f"{stem}.{kind}"), figure_bytes(figure, kind)) for kind in FIGURE_FORMATS]
