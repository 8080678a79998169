"""Figures 4.1–4.9. Our copy has only their captions; what each one shows is taken from the text."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from shrinkcube.papers.contents import Exhibit
from shrinkcube.papers.cubes import Cubes

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

STUDY = "two_stage"
SECOND_SIZES = [2, 4, 6, 8, 10, 12]
SHOWN = {"q1": 0.5, "q2": 0.5, "region": "R2"}  # what every figure has in common

Box = tuple[float, float, float, float]

_LABELS = {
    "efficiency": "Relative efficiency",
    "rel_bias": "Bias ratio",
    "expected_n": "Expected sample size",
    "saved_pct": "Sample saved (%)",
}


@dataclass(frozen=True)
class _Slice:
    measure: str
    first_sizes: list[int]
    t_theta: float = 3
    k: float = 0.1
    last_ratio: int = 10
    remark: str = ""

    @property
    def selection(self) -> dict[str, Any]:
        """The arguments of `Cubes.read` for the values shown."""
        levels = {"n1": self.first_sizes, "n2": SECOND_SIZES, "t_theta": self.t_theta, "k": self.k, **SHOWN}
        variable = f"shrunken.{self.measure}"
        return {"study": STUDY, "variable": variable, "guess_ratio": guess_ratios(self.last_ratio), **levels}

    @property
    def parameters(self) -> str:
        sizes = ", ".join(map(str, self.first_sizes))
        return f"n₁ = {sizes}; q₁ = q₂ = 0.5; tθ = {self.t_theta:g}; k = {self.k:g}; region R₂"


_GUESSED = "The text does not say what this figure shows; the measure is our guess."
_SLICES = {
    "4.1": _Slice("efficiency", [4]),
    "4.2": _Slice("efficiency", [8]),
    "4.3": _Slice("efficiency", [12], last_ratio=8),
    "4.4": _Slice("efficiency", [4], remark="The paper gives it the same parameters as Figure 4.1."),
    "4.5": _Slice("efficiency", [8], t_theta=2.9),
    "4.6": _Slice("efficiency", [12], t_theta=2.9, k=0.2),
    "4.7": _Slice("rel_bias", [4]),
    "4.8": _Slice("expected_n", [4, 8, 12], remark=_GUESSED),
    "4.9": _Slice("saved_pct", [4, 8, 12], remark=_GUESSED),
}


def cells_shown(measure: str) -> list[dict[str, Any]]:
    """For each figure of this measure, its levels by factor."""
    selections = (shown.selection for shown in _SLICES.values() if shown.measure == measure)
    return [{name: x for name, x in at.items() if name not in ("study", "variable")} for at in selections]


def guess_ratios(last: int) -> list[float]:
    return [tenths / 10 for tenths in range(1, 10 * last + 1)]


def _add_detail(axes: "Axes", values: "xr.DataArray", low: float, high: float, box: Box) -> "Axes":
    """Draw a stretch of the curves again in an inset with a linear scale, where they do not lie on one another."""
    inset = axes.inset_axes(box)
    stretch = values.sel(guess_ratio=slice(low, high))
    inset.plot(stretch.guess_ratio.values, stretch.transpose("guess_ratio", "n2").values, linewidth=1)
    inset.set_title(f"λ from {low:g} to {high:g}", fontsize=8, pad=3)
    inset.locator_params(nbins=4)
    inset.tick_params(labelsize=7, length=2, pad=2)
    inset.set_in_layout(False)
    return inset


def _draw(shown: _Slice, cubes: Cubes) -> "Figure":
    from matplotlib.figure import Figure

    from shrinkcube.render.style import WIDTH, log_axis, reference_line

    ratios, values = guess_ratios(shown.last_ratio), cubes.read(**shown.selection)
    figure = Figure(figsize=(WIDTH, 3.6))
    panels = figure.subplots(1, len(shown.first_sizes), sharey=True, squeeze=False)[0]
    for axes, n1 in zip(panels, shown.first_sizes, strict=True):
        for n2 in SECOND_SIZES:
            axes.plot(ratios, values.sel(n1=n1, n2=n2).values, label=f"n₂ = {n2}")
        axes.set_xlim(0, shown.last_ratio)
        if len(panels) > 1:
            axes.set(title=f"n₁ = {n1}", xticks=range(0, shown.last_ratio + 1, 2))
        else:
            axes.set_xticks(range(shown.last_ratio + 1))
    first = panels[0]
    if shown.measure == "efficiency":
        reference_line(first, label="efficiency 1")
        log_axis(first)
        first.grid(False)
        first.minorticks_off()
        _add_detail(first, values.isel(n1=0), 0.8, 1.4, (0.37, 0.42, 0.24, 0.5))
        tail = _add_detail(first, values.isel(n1=0), 2.1, shown.last_ratio, (0.73, 0.42, 0.26, 0.5))
        reference_line(tail)
    elif shown.measure == "rel_bias":
        reference_line(first, 0, label="no bias")
    else:
        first.set_ylim(bottom=0)
    first.set_ylabel(_LABELS[shown.measure])
    panels[len(panels) // 2].set_xlabel("Guessed over true failure rate, λ = θ₀/θ")
    figure.suptitle(shown.parameters)
    figure.legend(*first.get_legend_handles_labels(), loc="outside right center")
    return figure


def _exhibit(shown: _Slice) -> Exhibit:
    scale = " (log scale; insets linear)" if shown.measure == "efficiency" else ""
    caption = (
        f"{_LABELS[shown.measure]}{scale} of the two-stage estimator (3.1) against λ, for {shown.parameters}. "
        f"The steps come where an end of the region passes a whole number of failures. {shown.remark}"
    )
    return Exhibit(
        partial(_draw, shown), lambda cubes: cubes.locate(**shown.selection), caption=caption.strip()
    )


FIGURES = {f"Figure {number}": _exhibit(shown) for number, shown in _SLICES.items()}
