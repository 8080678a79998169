"""Weibull paper: what is drawn must be what the answer says."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from shrinkcube import estimate
from shrinkcube.lifedata.answer import MODELS
from shrinkcube.lifedata.fits.exponential import KnownShape
from shrinkcube.lifedata.fits.plotting_positions import plotting_positions
from shrinkcube.lifedata.output.probability_plot import probability_figure
from shrinkcube.lifedata.reading.load import load_file, load_frame

LOGS = Path(__file__).parents[1] / "reading/logs"
PUMPS = Path(__file__).parents[3] / "docs" / "examples" / "pumps.csv"


def drawn(path, **flags):
    answer = estimate(path, **flags)
    kind, given = (KnownShape, [flags["shape"]]) if "shape" in flags else (MODELS[answer.model], [])
    model = kind(load_file(path).sample, answer.mle.confidence, *given)
    (axes,) = probability_figure({"": (model, answer)}).axes
    return answer, axes, {line.get_label().split(":")[0]: line.get_xydata().T for line in axes.lines}


def test_the_points_the_lines_and_the_guess():
    answer, axes, lines = drawn(PUMPS, guess_mean=1500)
    assert -np.expm1(-lines["data"][1]) == pytest.approx((np.arange(1, 9) - 0.3) / 20.4)
    ages, weibull = lines["guess"][0], answer.weibull_check
    assert lines["guess"][1] == pytest.approx(ages / 1500)
    assert lines["exponential"][1] == pytest.approx(ages / answer.mle.mean)
    assert lines["Weibull"][1] == pytest.approx((ages / weibull.scale) ** weibull.shape)
    assert axes.yaxis.get_major_formatter()(math.log(2), 0) == "50"


@pytest.mark.parametrize(
    ("path", "flags"),
    [
        (PUMPS, {}),
        (PUMPS, {"model": "weibull", "confidence": 0.8}),
        (PUMPS, {"model": "two-parameter"}),
        (PUMPS, {"shape": 2}),
        (LOGS / "lower_upper.csv", {"model": "weibull"}),
        (LOGS / "late_entry.csv", {"model": "weibull"}),
        (LOGS / "known_shape_no_failure.csv", {"shape": 2}),
    ],
)
def test_the_band_is_the_answers_interval_for_the_reliability_at_each_age(path, flags):
    _, axes, _ = drawn(path, **flags)
    ages, hazards = axes.collections[0].get_paths()[0].vertices.T
    interval = estimate(path, at=ages[15], **flags).mle.intervals["reliability"]
    assert sorted(np.exp(-hazards[ages == ages[15]])) == pytest.approx([interval.low, interval.high])


def test_a_share_of_one_is_left_off_the_paper():
    frame = pd.DataFrame(
        {"Lower": [0, 9, 0, 14, 0], "Upper": [8, None, 14, None, 16], "Count": [1, 900, 1, 8, 1]}
    )
    assert list(plotting_positions(load_frame(frame).sample)[0]) == [8, 14]


def test_groups_are_drawn_together_and_their_names_stay_text(cli, tmp_path):
    names = ["_old", r"$\frac$"]
    frame = pd.DataFrame({"Hours": [5, 9, 14, 50, 70, 95], "Lot": np.repeat(names, 3)})
    frame.to_csv(tmp_path / "lots.csv", index=False)
    cli("estimate", tmp_path / "lots.csv", "--by", "Lot", "--probability-plot", tmp_path / "paper.svg")
    image = (tmp_path / "paper.svg").read_text()
    assert all(f"{name}, exponential" in image for name in names)


def test_repair_histories_get_a_reason_and_no_plot(tmp_path):
    answer = estimate(LOGS / "repairs.csv", probability_plot=tmp_path / "paper.png")
    assert "repair histories" in answer.warnings[-1]
    assert not list(tmp_path.iterdir())
