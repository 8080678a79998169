"""The Weibull probability plot: the data, the fitted laws with a confidence band, and the guess."""

import math
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, NullLocator

from shrinkcube.lifedata.fits.exponential import Exponential
from shrinkcube.lifedata.fits.model import Asked, Life, Model
from shrinkcube.lifedata.fits.plotting_positions import plotting_positions
from shrinkcube.lifedata.fits.weibull import free_weibull
from shrinkcube.lifedata.formatting import format_number, with_unit
from shrinkcube.lifedata.output.images import save_figure
from shrinkcube.lifedata.result import Analysis
from shrinkcube.lifedata.sample import Reals
from shrinkcube.render.style import COLOURS, WIDTH, log_axis
from shrinkcube.text.terminal import counted

MOST_GROUPS = len(COLOURS)
_MOST_POINTS = 500
_MARKERS = "osD^v<>p"
_PERCENTS = [50, 80, 95, 99, 99.9, 20, 10, 5, 2, 1, 0.5, 0.2, *(10.0**-power for power in range(1, 15))]


def draw(groups: dict[str, tuple[Model, Analysis]], path: Path) -> None:
    """Write the probability plot of the named groups. A single sample has the name ""."""
    save_figure(lambda: probability_figure(groups), path, "--probability-plot")


def probability_figure(groups: dict[str, tuple[Model, Analysis]]) -> Figure:
    """The probability plot. Its y axis is the cumulative hazard on a log scale, labelled as the share failed."""
    figure = Figure(figsize=(WIDTH, 5.4))
    axes = figure.subplots()
    first_model, first = next(iter(groups.values()))
    samples = [model.sample for model, _ in groups.values()]
    seen = np.concatenate([np.r_[sample.times[sample.failed], sample.times[-1]] for sample in samples])
    seen = np.r_[seen[seen > 0], [first.at] if first.at else []]
    margin = 1.3 if seen.max() > 3 * seen.min() else 2
    ages = np.geomspace(seen.min() / margin, seen.max() * margin, 25)

    hazards, methods = [], {}
    for (name, (model, answer)), colour, marker in zip(groups.items(), COLOURS, _MARKERS, strict=False):
        sample = model.sample
        times, shares, method = plotting_positions(sample)
        times, hazard = times[times > 0], -np.log1p(-shares[times > 0])
        if sample.entered is not None:  # only the fit can say how many failed before the first entry
            hazard += model.life.hazard(sample.entered.min())
        if len(times):
            label = None if name else f"data: {counted(sample.failures, 'failure')} of {sample.n:,}"
            axes.plot(*_thinned(times, hazard), marker, markersize=4, color=colour, label=label, zorder=3)
            methods[method] = True
        hazards += [hazard[0], hazard[-1]] if len(times) else [0.5 / sample.n]
        _draw_fits(axes, ages, model, answer, name, colour, marker)
    if first.guess:
        hazards += _draw_guess(axes, ages, first_model, first, alone=len(groups) == 1)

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


def _hazards(ages: Reals, life: Life) -> Reals:
    """The cumulative hazards, kept within what can be drawn."""
    return np.clip(life.hazard(ages), 1e-300, 1e300)


def _hazard(reliability: float) -> float:
    return -math.log(min(max(reliability, 1e-300), 1 - 1e-16))


def _legend_text(life: Life, unit: str) -> str:
    if life.location:
        return "two-parameter exponential"
    scale = with_unit(life.scale, "scale", unit)
    return (
        f"exponential: mean {scale}"
        if life.shape == 1
        else f"Weibull: shape {format_number(life.shape, 3)}, scale {scale}"
    )


def _draw_fits(
    axes: Axes, ages: Reals, model: Model, answer: Analysis, name: str, colour: str, marker: str
) -> None:
    """Draw the answer's model with its band. A single sample also gets the exponential, Weibull and advised fits."""
    sample, unit, confidence, chosen = model.sample, answer.data.unit, model.confidence, answer.recommended
    prefix = f" {name[:30]}, " if name else ""  # without the space, a leading _ would hide the entry
    if own := sample.failures and _legend_text(model.life, unit):
        style = f"{marker}-" if name else "-"
        axes.plot(ages, _hazards(ages, model.life), style, color=colour, label=prefix + own, markevery=[])
    if own and not name:
        others = [free_weibull(sample, confidence), Exponential(sample, confidence)]
        lives = {_legend_text(other.life, unit): other.life for other in others if other}
        if chosen.intervals and chosen.value:
            lives[f"recommended {_legend_text(Life(chosen.value, chosen.scale), unit)}"] = Life(
                chosen.value, chosen.scale
            )
        lives.pop(own, None)
        for (text, life), other_colour in zip(lives.items(), COLOURS[1:], strict=False):
            axes.plot(ages, _hazards(ages, life), color=other_colour, linestyle=(0, (5, 1.5)), label=text)
    band = [model.interval("reliability", Asked(at=age)) for age in ages]
    ends = np.array([[_hazard(interval.high), _hazard(interval.low)] for interval in band])
    label = f"{100 * confidence:g}% interval at each age, for the solid line" if not name else None
    label = label if own else f"{prefix}no failure: allowed at {100 * confidence:g}% confidence"
    axes.fill_between(ages, *ends.T, color=colour, alpha=0.13, linewidth=0, label=label)


def _draw_guess(axes: Axes, ages: Reals, model: Model, answer: Analysis, alone: bool) -> list[float]:
    """Draw the guess, and return the hazards that must be in view for it to show."""
    guess, life = answer.guess, model.life
    assert guess
    if guess.quantity == "reliability":
        assert answer.at
        axes.plot([answer.at], [_hazard(guess.value)], "*", markersize=10, color="#000000", label="guess")
        return [_hazard(guess.value)]
    if guess.quantity == "shape":
        middle = ages[len(ages) // 2]
        height = life.hazard(middle) if alone else 0.3
        for shape, label in zip(guess.interval, ["slopes of the guessed shapes", None], strict=True):
            axes.plot(ages, height * _hazards(ages, Life(shape, middle)), ":", color="#000000", label=label)
        return []
    hazards = _hazards(ages, life.scaled_to(guess.quantity, guess.value, Asked()))
    axes.plot(ages, hazards, ":", color="#000000", label="guess")
    return [float(np.clip(hazards[-2], 1e-12, 5))]
