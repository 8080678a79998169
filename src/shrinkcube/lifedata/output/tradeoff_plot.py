"""The trade-off plot: each estimator's error and gain against the truth."""

import math
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from shrinkcube.lifedata.advice.field_data import GIVEN_A_FAILURE
from shrinkcube.lifedata.advice.tradeoff import Tradeoff
from shrinkcube.lifedata.formatting import quantity_name
from shrinkcube.lifedata.output.advice_text import estimate_label
from shrinkcube.lifedata.output.images import save_figure
from shrinkcube.lifedata.result import Analysis
from shrinkcube.render.style import WIDTH, log_axis

_POINTS = 41


def draw(answer: Analysis, tradeoff: Tradeoff, path: Path) -> None:
    save_figure(lambda: tradeoff_figure(answer, tradeoff), path, "--plot")


def tradeoff_figure(answer: Analysis, tradeoff: Tradeoff) -> Figure:
    assert answer.guess
    problem, guess = tradeoff.problem, tradeoff.problem.guess
    margin = min(max(0.25 * (tradeoff.high - tradeoff.low), 1.5 / math.sqrt(problem.information)), 0.7)
    margin = min(margin, 0.5) if guess.quantity == "reliability" else margin
    ends = max(tradeoff.low - margin, problem.domain[0]), min(tradeoff.high + margin, problem.domain[1])
    positions = np.linspace(*ends, _POINTS)
    if guess.quantity == "reliability":  # drawn on an even scale, where positions crowd toward 1
        even = np.linspace(guess.truth(ends[0]), guess.truth(ends[1]), _POINTS - 10)
        positions = np.r_[[guess.position(truth) for truth in even], positions[::4]]
    positions = np.unique([*positions, 0.0])
    truths = [guess.truth(position) for position in positions]

    figure = Figure(figsize=(WIDTH, 5.6))
    errors, gains = figure.subplots(2, sharex=True)
    for estimate in answer.estimates:
        candidate = tradeoff.assessed[estimate.name]
        risks = np.array([tradeoff.risk(candidate, estimate.constants, position) for position in positions])
        ratios = np.array(
            [tradeoff.efficiency(candidate, estimate.constants, position) for position in positions]
        )
        chosen = estimate.name == answer.recommended.name
        label = estimate_label(estimate)
        label += ": recommended" if chosen else ": infinite error" if np.isinf(risks).all() else ""
        style = {"linewidth": 2.6} if chosen else {}
        errors.plot(truths, np.where(risks > 0, 100 * np.sqrt(risks), np.nan), label=label, **style)
        gains.plot(truths, ratios, **style)

    errors.axvspan(
        *guess.truth_range,
        color="#000000",
        alpha=0.06,
        linewidth=0,
        label="where the truth may be" if guess.has_range else "the range that the table tries",
    )
    gains.axvspan(*guess.truth_range, color="#000000", alpha=0.06, linewidth=0)
    for axes, name in [(errors, "guess"), (gains, None)]:
        axes.axvline(guess.value, color="#555555", linewidth=0.8, linestyle=":", label=name)
    # Far from the guess an error can be astronomical, and would flatten the part that matters.
    worst = [100 * math.sqrt(row.risk.worst_rel_mse) for row in answer.estimates if row.risk]
    errors.set_ylim(0, min(errors.get_ylim()[1], 2 * max(filter(math.isfinite, [*worst, 1e-9]))))
    gains.set_yscale("log")
    gains.set_ylim(max(gains.get_ylim()[0], 0.1), min(gains.get_ylim()[1], 100))
    log_axis(gains, "y")
    if guess.quantity != "reliability":
        log_axis(gains, "x")
    gains.set_xlim(truths[0], truths[-1])

    quantity, unit = answer.guess.quantity, answer.data.unit
    in_unit = f" (1/{unit})" if quantity == "rate" else f" ({unit})"
    in_unit = in_unit if unit and quantity not in ("shape", "reliability") else ""
    gains.set_xlabel(f"true {quantity_name(answer, quantity)}{in_unit}")
    errors.set_ylabel("error, % of the truth")
    gains.set_ylabel("gain (above 1 wins)")
    if math.isinf(worst[0]):
        gains.text(
            0.5, 0.75, "A finite error is an infinite gain here.", ha="center", transform=gains.transAxes
        )
    title = f"Estimating the {quantity_name(answer, problem.quantity)}: what the guess gains and risks"
    given_a_failure = problem.solver_input and problem.solver_input.baseline_needs_a_failure
    errors.set_title(f"{title}\n{GIVEN_A_FAILURE}" if given_a_failure else title)
    figure.legend(loc="outside lower center", ncols=2)
    return figure
