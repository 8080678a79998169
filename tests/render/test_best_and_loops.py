"""The map of the best estimator, and the nested-loop plot."""

import itertools

import numpy as np
import pytest
import xarray as xr

from shrinkcube import UsageError, plot, risk_grid
from shrinkcube.render.best import TIED, UNKNOWN, best_usable

BASE = "base (the baseline)"


def made_up(name, risk, baseline, error=None, **attrs):
    """An estimator with these risks in a row of cells."""
    risk = np.array([risk], float)
    with np.errstate(all="ignore"):
        variables = {"rel_mse": risk, "efficiency": np.array(baseline) / risk}
    if error is not None:
        variables |= {f"{key}_mcse": np.full(risk.shape, error) for key in variables}
    return xr.Dataset(
        {key: (("y", "x"), values) for key, values in variables.items()},
        {"y": [0], "x": np.arange(risk.size)},
        {"estimator": name, "baseline": "base", **attrs},
    )


def winners(*slices):
    return best_usable(slices, "efficiency", ["y", "x"]).names.values[0].tolist()


def test_the_winner_has_the_least_risk_on_random_tables():
    rng = np.random.default_rng(0)
    for count in (1, 2, 5):
        risks = rng.lognormal(size=(count + 1, 200))
        names = [BASE, *"abcde"[:count]]
        rivals = [made_up(name, risk, risks[0]) for name, risk in zip(names[1:], risks[1:], strict=True)]
        assert winners(*rivals) == [names[place] for place in risks.argmin(axis=0)]


def test_infinite_equal_and_undefined_risks():
    inf, nan = np.inf, np.nan
    base = [inf, inf, inf, 1, 1, 1, 1, 1]
    first = made_up("a", [3, inf, inf, inf, 0.5, 1, nan, 0], base)
    second = made_up("b", [2, 5, inf, inf, 0.5, 2, 0.5, 0.1], base)
    assert winners(first, second) == ["b", "b", UNKNOWN, BASE, TIED, TIED, UNKNOWN, "a"]


def test_oracles_do_not_compete():
    oracle = made_up("o", [0.1, 0.1], 1, oracle=True)
    partly = made_up("p", [0.2, 0.2], 1, oracle_levels={"x": 1})
    assert winners(oracle, partly, made_up("a", [0.5, 0.5], 1)) == ["p (oracle at x = 1)", "a"]
    assert winners(oracle) == [BASE, BASE]


def test_a_simulation_names_no_winner_within_its_error():
    first, second = made_up("a", [0.5, 0.5, 0.99], 1, 0.01), made_up("b", [0.51, 0.6, 2], 1, 0.01)
    assert winners(first, second) == [TIED, "a", TIED]
    assert winners(made_up("a", [0.5], 1, np.nan)) == [TIED]


def test_the_map_colours_each_cell_as_its_legend_says():
    grids = {
        name: risk_grid("bayes_reliability", name, k=0.5, beta0=6) for name in ("mle", "thompson", "bayes")
    }
    figure = plot(list(grids.values()), kind="best", y="r")
    labels = [text.get_text().split()[0] for text in figure.legends[0].get_texts()]
    codes = np.asarray(figure.axes[0].collections[0].get_array(), int)
    risks = [each.rel_mse.squeeze().values for each in grids.values()]
    assert np.array(labels)[codes].tolist() == np.array(list(grids))[np.argmin(risks, axis=0)].tolist()
    assert len(labels) == 3


@pytest.mark.parametrize(
    ("options", "loops"),
    [({}, ["r", "c", "truth_ratio"]), ({"by": "truth_ratio", "x": "r"}, ["truth_ratio", "c", "r"])],
)
def test_a_nested_loop_plot_visits_the_cells_as_nested_loops_do(options, loops):
    bayes, mle = (risk_grid("bayes_rate", name, r=[4, 6, 8]) for name in ("bayes", "mle"))
    above, below = plot([mle, bayes], "rel_mse", kind="nested-loop", **options).axes
    lines = dict(zip(*reversed(above.get_legend_handles_labels()), strict=True))
    cells = [dict(zip(loops, at, strict=True)) for at in itertools.product(*(bayes[x].values for x in loops))]
    assert lines["bayes"].get_ydata()[::2].tolist() == [bayes.rel_mse.sel(at).item() for at in cells]
    assert lines["mle"].get_ydata()[::2].tolist() == [mle.rel_mse.sel(r=at["r"]).item() for at in cells]
    for name, label, stairs in zip(loops, below.texts, below.lines, strict=True):
        assert label.get_text().startswith(f"{name} (")
        ranks = np.unique(stairs.get_ydata()[::2], return_inverse=True)[1]
        assert bayes[name].values[ranks].tolist() == [at[name] for at in cells]


def test_a_nested_loop_plot_marks_every_infinite_cell():
    bayes = risk_grid("bayes_rate", "bayes", r=[2, 4], truth_ratio="0.5(0.5)10")
    [marks] = [line for line in plot(bayes, kind="nested-loop").axes[0].lines if line.get_marker() == "^"]
    assert len(marks.get_xdata()) == np.isinf(bayes.efficiency).sum() == 60


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"kind": "loops"}, "unknown kind"),
        ({"kind": "best"}, "give y"),
        ({"kind": "best", "y": "r", "measure": "rel_bias"}, "rel_bias is no such pair"),
        ({"kind": "nested-loop", "y": "r"}, "leave out y"),
        ({"kind": "nested-loop"}, "limit of 3,000; pick fewer levels .r has 4"),
    ],
)
def test_what_cannot_be_drawn_is_refused(options, words):
    with pytest.raises(UsageError, match=words):
        plot(risk_grid("bayes_rate", "thompson", truth_ratio="0.01(0.01)4"), **options)
