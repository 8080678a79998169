"""The Weibull probability plot: the data, the fitted laws with a confidence band, and the guess."""

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, NullLocator

from shrinkcube.lifedata.fits import known_shape
from shrinkcube.lifedata.fits.classical import weibull_model
from shrinkcube.lifedata.fits.exponential import GuaranteeFit, mean_life
from shrinkcube.lifedata.fits.plotting_positions import plotting_positions
from shrinkcube.lifedata.fits.weibull import why_no_fit
from shrinkcube.lifedata.formatting import format_number, with_unit
from shrinkcube.lifedata.intervals import GIVEN, Interval
from shrinkcube.lifedata.output.images import save_figure
from shrinkcube.lifedata.result import Analysis
from shrinkcube.lifedata.sample import Reals, Sample
from shrinkcube.render.style import COLOURS, WIDTH, log_axis
from shrinkcube.text.terminal import counted

MOST_GROUPS = len(COLOURS)
_MOST_POINTS = 500
_MARKERS = "osD^v<>p"
_PERCENTS = [50, 80, 95, 99, 99.9, 20, 10, 5, 2, 1, 0.5, 0.2, *(10.0**-power for power in range(1, 15))]


def draw(groups: dict[str, tuple[Sample, Analysis]], path: Path) -> None:
    """Write the probability plot of the named groups. A single sample has the name ""."""
    save_figure(lambda: probability_figure(groups), path, "--probability-plot")


def probability_figure(groups: dict[str, tuple[Sample, Analysis]]) -> Figure:
    """The probability plot. Its y axis is the cumulative hazard on a log scale, labelled as the share failed."""
    figure = Figure(figsize=(WIDTH, 5.4))
    axes = figure.subplots()
    first = next(iter(groups.values()))[1]
    seen = np.concatenate(
        [np.r_[sample.times[sample.failed], sample.times[-1]] for sample, _ in groups.values()]
    )
    seen = np.r_[seen[seen > 0], [first.at] if first.at else []]
    margin = 1.3 if seen.max() > 3 * seen.min() else 2
    ages = np.geomspace(seen.min() / margin, seen.max() * margin, 25)

    hazards, methods = [], {}
    for (name, (sample, answer)), colour, marker in zip(groups.items(), COLOURS, _MARKERS, strict=False):
        times, shares, method = plotting_positions(sample)
        times, hazard = times[times > 0], -np.log1p(-shares[times > 0])
        if len(times):
            label = None if name else f"data: {counted(sample.failures, 'failure')} of {sample.n:,}"
            axes.plot(*_thinned(times, hazard), marker, markersize=4, color=colour, label=label, zorder=3)
            methods[method] = True
        hazards += [hazard[0], hazard[-1]] if len(times) else [0.5 / sample.n]
        _draw_fits(axes, ages, sample, answer, name, colour, marker)
    if first.guess:
        hazards += _draw_guess(axes, ages, first, alone=len(groups) == 1)

    _set_axes(axes, ages, min(hazards), max(*hazards, 0.6))
    axes.set_xlabel(f"age ({first.data.unit})" if first.data.unit else "age")
    title = "Weibull paper: a Weibull law is a straight line, and its shape is the slope"
    if methods:
        title += f"\nPoints: {' or '.join(methods)}"
        title += f". Bands: {100 * first.mle.confidence:g}% intervals at each age" if len(groups) > 1 else ""
    axes.set_title(title)
    figure.legend(loc="outside lower center", ncols=2 if len(groups) == 1 else 1)
    return figure


def _thinned(times: Reals, hazards: Reals) -> tuple[Reals, Reals]:
    """At most 500 of the points, evenly spaced on the y axis, so that both tails keep their points."""
    if len(times) <= _MOST_POINTS:
        return times, hazards
    kept = np.searchsorted(hazards[:-1], np.geomspace(hazards[0], hazards[-1], _MOST_POINTS))
    return times[np.unique(kept)], hazards[np.unique(kept)]


def _set_axes(axes: Axes, ages: Reals, least: float, greatest: float) -> None:
    axes.set(xscale="log", yscale="log", xlim=(ages[0], ages[-1]), ylim=(least / 2.5, greatest * 2.5))
    log_axis(axes, "x")
    sparse = [percent for percent in _PERCENTS if percent in (50, 99) or math.log10(percent).is_integer()]
    percents = _PERCENTS if greatest < 1e4 * least else sparse
    axes.yaxis.set_major_locator(FixedLocator([-math.log1p(-percent / 100) for percent in percents]))
    axes.yaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{-100 * math.expm1(-value):.3g}"))
    axes.set_ylabel("units failed by that age, %")


def _hazards(ages: Reals, shape: float, scale: float) -> Reals:
    """A Weibull law's cumulative hazards, kept within what can be drawn."""
    return np.exp(np.clip(shape * np.log(np.maximum(ages / scale, 1e-300)), -700, 700))


def _hazard(reliability: float) -> float:
    return -math.log(min(max(reliability, 1e-300), 1 - 1e-16))


def _draw_fits(
    axes: Axes, ages: Reals, sample: Sample, answer: Analysis, name: str, colour: str, marker: str
) -> None:
    """Draw the answer's model with its band. A single sample also gets the other of exponential and Weibull."""
    fit, unit, confidence = answer.mle, answer.data.unit, answer.mle.confidence
    lines: dict[str, tuple[str, Reals]] = {}
    band: Callable[[float], Interval]
    given = "shape" in fit.intervals and fit.intervals["shape"].method == GIVEN

    if not given and not why_no_fit(sample):
        weibull = weibull_model(sample, confidence)
        text = f"Weibull: shape {format_number(weibull.shape, 3)}, scale {with_unit(weibull.scale, 'scale', unit)}"
        lines["weibull"] = text, _hazards(ages, weibull.shape, weibull.scale)
        band = weibull.reliability_interval
    if mean := mean_life(sample, confidence)[0]:
        lines["exponential"] = f"exponential: mean {with_unit(mean, 'mean', unit)}", _hazards(ages, 1, mean)
    if answer.model == "two-parameter":
        guarantee = GuaranteeFit(sample, confidence)
        hazards = _hazards(ages - guarantee.location, 1, guarantee.scale)
        lines[answer.model], band = ("two-parameter exponential", hazards), guarantee.reliability_interval
    elif given or answer.model == "exponential":
        shape, scales = fit.shape or 1, fit.intervals["scale" if given else "mean"]
        if given and fit.scale:
            text = f"Weibull: shape {shape:g} as given, scale {with_unit(fit.scale, 'scale', unit)}"
            lines["weibull"] = text, _hazards(ages, shape, fit.scale)

        def band(age: float) -> Interval:
            return scales.mapped(lambda scale: known_shape.reliability(age, shape, scale))

    own = lines.pop(answer.model, None)
    prefix = f" {name[:30]}, " if name else ""  # without the space, a leading _ would hide the entry
    if own:
        axes.plot(
            ages, own[1], f"{marker}-" if name else "-", color=colour, label=prefix + own[0], markevery=[]
        )
    for (text, hazards), other in zip(lines.values(), COLOURS[1:], strict=False):
        if not name:
            axes.plot(ages, hazards, color=other, linestyle=(0, (5, 1.5)), label=text)
    ends = np.array([[_hazard(interval.high), _hazard(interval.low)] for interval in map(band, ages)])
    label = f"{100 * confidence:g}% interval at each age, for the solid line" if not name else None
    label = label if own else f"{prefix}no failure: allowed at {100 * confidence:g}% confidence"
    axes.fill_between(ages, *ends.T, color=colour, alpha=0.13, linewidth=0, label=label)


def _draw_guess(axes: Axes, ages: Reals, answer: Analysis, alone: bool) -> list[float]:
    """Draw the guess, and return the hazards that must be in view for it to show."""
    guess, fit = answer.guess, answer.mle
    assert guess
    if guess.quantity == "reliability":
        assert answer.at
        axes.plot([answer.at], [_hazard(guess.value)], "*", markersize=10, color="#000000", label="guess")
        return [_hazard(guess.value)]
    if guess.quantity == "shape":
        assert fit.scale and fit.shape
        middle = ages[len(ages) // 2]
        height = (middle / fit.scale) ** fit.shape if alone else 0.3
        for shape, label in zip(guess.interval, ["slopes of the guessed shapes", None], strict=True):
            axes.plot(ages, height * _hazards(ages, shape, middle), ":", color="#000000", label=label)
        return []
    shape = fit.shape or 1
    scales = {"rate": 1 / guess.value, "mean": guess.value / math.gamma(1 + 1 / shape), "scale": guess.value}
    hazards = _hazards(ages - (fit.location or 0), shape, scales[guess.quantity])
    axes.plot(ages, hazards, ":", color="#000000", label="guess")
    return [float(np.clip(hazards[-2], 1e-12, 5))]
