import io

import numpy as np
import pytest
from matplotlib.collections import PolyCollection, QuadMesh

from shrinkcube import UsageError, risk_grid
from shrinkcube.render.plotting import plot


def curves(axes):
    return dict(zip(*reversed(axes.get_legend_handles_labels()), strict=True))


def notes(figure):
    return " ".join(figure.get_supxlabel().split())


@pytest.fixture(scope="module")
def bayes():
    return risk_grid("bayes_rate", "bayes")


def test_curves_are_the_slice_that_the_title_names(bayes):
    figure = plot(bayes)
    assert figure.get_suptitle() == "bayes_rate: r = 4"
    drawn = curves(figure.axes[0])
    assert list(drawn) == ["c = 1.5", "c = 3", "c = 6"]
    np.testing.assert_array_equal(drawn["c = 3"].get_xdata(), bayes.truth_ratio)
    np.testing.assert_array_equal(drawn["c = 3"].get_ydata(), bayes.efficiency.sel(r=4, c=3))
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_a_default_level_avoids_a_slice_with_nothing_to_see(bayes):
    assert plot(bayes.sel(r=[2, 4]), by="c").get_suptitle() == "bayes_rate: r = 4"


def test_infinite_and_undefined_values_are_explained(bayes):
    assert "▲ on the frame: infinite" in notes(plot(bayes.sel(r=2)))
    figure = plot(risk_grid("bayes_rate", "thompson", r=2))
    assert "both have an infinite risk" in notes(figure)
    assert [text.get_text() for text in figure.axes[0].texts] == ["undefined at every level"]


def test_values_too_far_apart_for_an_axis_go_on_the_frame(bayes):
    risk = bayes.sel(r=6, c=3).copy(deep=True)
    risk.efficiency.values[:2] = 1e-290, 1e290
    figure = plot(risk)
    assert "above the scale" in notes(figure) and "below the scale" in notes(figure)
    assert 0.5 < figure.axes[0].get_ylim()[0] < figure.axes[0].get_ylim()[1] < 10


def test_a_band_is_the_95_percent_interval():
    risk = risk_grid("bayes_rate", "bayes", r=8, c=3, replicates=500)
    [band] = [each for each in plot(risk, "rel_bias").axes[0].collections if isinstance(each, PolyCollection)]
    corners = band.get_paths()[0].vertices
    at_one, cell = corners[corners[:, 0] == 1, 1], risk.sel(truth_ratio=1)
    expected = cell.rel_bias.item() + 1.96 * cell.rel_bias_mcse.item() * np.array([-1, 1])
    assert sorted(at_one) == pytest.approx(expected)


def test_a_missing_standard_error_is_said():
    assert "no standard error exists" in notes(plot(risk_grid("bayes_rate", "bayes", r=4, replicates=500)))


def test_a_heat_map_holds_the_values_and_hatches_the_losses(bayes):
    axes = plot(bayes.sel(r=6), x="c", y="truth_ratio").axes[0]
    values = bayes.efficiency.sel(r=6).transpose("truth_ratio", "c").values
    [mesh] = [each for each in axes.collections if isinstance(each, QuadMesh)]
    np.testing.assert_allclose(mesh.get_array(), values.clip(0.1, 10))
    [hatched] = [each for each in axes.collections if each.get_hatch()]
    covered = [
        [any(box.contains_point((c, row)) for box in hatched.get_paths()) for c in range(3)]
        for row in range(len(values))
    ]
    np.testing.assert_array_equal(covered, values < 1)


def test_estimators_are_compared_at_the_same_levels_and_oracles_are_marked():
    names = ["oracle", "plugin", "mixed", "location_free"]
    risks = [
        risk_grid("pretest", name, r=4, alpha=0.25, guess_ratio=[0.5, 1.1], weight=0.5) for name in names
    ]
    figure = plot(risks)
    drawn = curves(figure.axes[0])
    assert list(drawn) == ["oracle (needs the truth)", "plugin", "mixed (oracle)", "location_free"]
    assert drawn["plugin"].get_ydata()[1] == pytest.approx(1.9015435742)
    assert drawn["location_free"].get_ydata() == pytest.approx([0.75, 0.75])
    assert "unknown truth" in notes(figure)


def test_an_oracle_level_is_marked_and_never_the_default():
    risk = risk_grid("two_stage", "shrunken", n1=4, n2=4, q1=1, q2=1, t_theta=1, k=[0.1, 0.5])
    assert plot(risk, by="k").get_suptitle().endswith("region = R2")
    assert plot(risk.sel(region="R1")).axes[0].get_title() == "shrunken (oracle)"
    assert plot(risk, by="region").axes[0].get_title() == "shrunken (oracle at region = R1)"
    words = plot(risk.sel(guess_ratio=1), x="region").axes[0].get_xticklabels()
    assert [label.get_text() for label in words] == ["R1", "R2"]


def test_exact_lines_get_simulated_points(bayes):
    simulated = risk_grid("bayes_rate", "bayes", r=8, replicates=500)
    figure = plot([bayes, simulated])
    assert len(figure.axes) == 1 and figure.get_suptitle() == "bayes_rate: r = 8"
    points = [line.get_ydata() for line in figure.axes[0].lines if line.get_linestyle() == "None"]
    assert any(np.array_equal(y, simulated.efficiency.sel(r=8, c=6)) for y in points)


def test_users_text_is_not_mathtext_even_when_saved_later(bayes):
    risk = bayes.sel(r=6).assign_coords(c=np.array([r"$\bad{$", "$b$", "_c"], object))
    for figure in (plot(risk, x="c", by="truth_ratio"), plot(risk, y="c"), plot(risk, by="c")):
        figure.savefig(io.BytesIO(), format="png", dpi=30)
    assert r"c = $\bad{$" in curves(figure.axes[0])


def test_a_single_cell_is_a_visible_point(bayes):
    [point] = curves(plot(bayes.sel(r=6, c=3, truth_ratio=1)).axes[0]).values()
    assert point.get_marker() == "o" and point.get_ydata() == pytest.approx([1.9918255696])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x": "truth"}, "Did you mean 'truth_ratio'"),
        ({"measure": "mse"}, "rel_bias, rel_mse, efficiency"),
        ({"x": "c", "by": "c"}, "named twice"),
        ({"y": "c", "by": "r"}, "not both"),
        ({"measure": "rel_bias", "log": True}, "negative"),
        ({"x": "r", "by": "truth_ratio"}, "36 curves is past the limit"),
    ],
)
def test_mistakes_name_the_cure(options, message):
    with pytest.raises(UsageError, match=message):
        plot(risk_grid("bayes_rate", "thompson", r=6, truth_ratio="0.5(0.1)4").rename(k="c"), **options)
