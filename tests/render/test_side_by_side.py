"""The journal's table, and the pictures of replicates."""

import io
import warnings

import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import to_hex

from shrinkcube import Factor, Gamma, Study, UsageError, estimator, plot, replay, risk_grid
from shrinkcube.render.listing import slice_table
from shrinkcube.render.side_by_side import estimator_table
from shrinkcube.render.style import COLOURS
from shrinkcube.render.tables import Panel, Table, to_csv, to_latex, to_markdown

KINDS = {"mse": "risk", "bias": "bias", "efficiency": "efficiency", "covers": "other"}


def group(name, levels=None, **variables):
    attrs = {"study": "s", "method": "simulated", "replicates": 9, "seed": 1, "baseline": "a", "kinds": KINDS}
    arrays = {key: ("case", np.array(x, float)) for key, x in variables.items()}
    levels = levels or list(range(len(next(iter(variables.values())))))
    return xr.Dataset(arrays, {"case": levels}, attrs | {"estimator": name, "oracle": name == "seer"})


def bold(datasets, measure):
    """The name of the estimator in bold in each row."""
    [panel] = estimator_table(datasets, [measure]).panels
    names = [data.attrs["estimator"] for data in datasets]
    return [
        "".join(name for name, cell in zip(names, row[1:], strict=True) if cell.bold) for row in panel.rows
    ]


def test_only_a_lead_beyond_error_over_every_usable_rival_is_bold():
    errors = [0.1, 0.1, 0.1, np.nan, 0.1, 0.1]
    a = group("a", mse=[1, 1, 1, np.inf, 1, np.nan], mse_mcse=errors)
    b = group("b", mse=[2, 1.2, 0.5, 5, 1.5, 1], mse_mcse=errors)
    c = group("c", mse=[2, 2, 2, np.inf, 2, 2], mse_mcse=[0.1, 0.1, 0.1, np.nan, 0.9, 0.1])
    seer = group("seer", mse=[0] * 6, mse_mcse=[0] * 6)
    assert bold([a, b, c, seer], "mse") == ["a", "", "b", "b", "", ""]
    assert bold([a, seer], "mse") == [""] * 6


def test_a_bias_counts_by_its_size_and_a_coverage_has_no_best():
    a = group("a", bias=[-1, 0.1], bias_mcse=[0.1] * 2, covers=[1, 1], covers_mcse=[0, 0])
    b = group("b", bias=[0.1, -0.45], bias_mcse=[0.1] * 2, covers=[0.5, 0.5], covers_mcse=[0, 0])
    assert bold([a, b], "bias") == ["b", ""] and bold([a, b], "covers") == ["", ""]


def test_shared_draws_show_a_lead_that_the_risks_own_errors_hide():
    cell = {"r": 12, "truth_ratio": [1, 2], "k": 0.99, "replicates": 2000}
    pair = [risk_grid("bayes_rate", name, **cell) for name in ("mle", "thompson")]
    assert (pair[0].rel_mse - pair[1].rel_mse < pair[0].rel_mse_mcse).all()
    assert bold(pair, "rel_mse") == ["thompson"] * 2


def test_schemes_show_their_sizes_and_sort_by_them():
    levels = ["0*19 10", "0*9 10", "10 0*9", "5"]
    a, b = (group(name, levels, mse=[1, 2, 3, x], mse_mcse=[0.01] * 4) for name, x in (("a", 4), ("b$", 5)))
    assert to_csv(estimator_table([a, b], ["mse"], None)).splitlines()[:3] == [
        "n,m,case,mse of a,mse_mcse of a,mse of b$,mse_mcse of b$",
        "6,1,5,4.0,0.01,5.0,0.01",
        "20,10,0*9 10,2.0,0.01,2.0,0.01",
    ]
    table = estimator_table([a, b], ["mse"])
    assert "| 6 | 1 | 5 | **4.000** (0.010) | 5.000 (0.010) |" in to_markdown(table)
    assert r"\textbf{4.000}" in to_latex(table) and "b$" not in to_latex(table)
    assert [row[0] for row in slice_table([a], ["mse"]).panels[0].rows] == ["6", "20", "20", "30"]
    assert to_csv(slice_table([a], ["mse"], digits=None)).startswith(
        "estimator,oracle,case,mse,mse_mcse\na,false,0*19"
    )


def test_a_latex_table_reads_each_row_a_fixed_number_of_times():
    class Counted(list):
        reads = 0

        def __iter__(self):
            Counted.reads += 1
            return super().__iter__()

    text = to_latex(
        Table("t", [Panel([["x"]], [Counted(["1"]) for _ in range(5000)], breaks=range(7, 5000, 7))])
    )
    assert text.count("\n1 \\\\") == 5000 and Counted.reads <= 4 * 5000


@pytest.fixture(scope="module")
def study():
    words = ["平坦", "узкий"]
    study = Study(
        "life",
        factors=[Factor("r", [5, 9]), Factor("prior", words, words)],
        law={"s": lambda r: Gamma(r)},
        targets=["平均", "rate"],
        truth=lambda: (1, 1),
        baseline="mle",
    )

    @estimator(study)
    def mle(s, r):
        return s / r, r / s

    @estimator(study)
    def pulled(mle, prior):
        return np.where(prior == "平坦", mle, (mle + 1) / 2)

    @mle.interval
    def wald(mle, r):
        return mle * (1 - 1.96 / np.sqrt(r)), mle * (1 + 1.96 / np.sqrt(r))

    return study


def replicates(study, target):
    return replay(study, replicates=500, replicate=range(500), r=5, prior="узкий", target=target)


def test_box_plots_show_the_estimates_quartiles(study):
    cells = [replicates(study, target) for target in study.targets]
    panels = plot(cells, kind="box").axes
    assert [label.get_text() for label in panels[0].get_yticklabels()] == ["mle", "pulled"]
    for axes, cell in zip(panels, cells, strict=True):
        for box, name in zip(axes.patches, ("mle", "pulled"), strict=True):
            assert box.get_path().get_extents().intervalx == pytest.approx(
                np.quantile(cell[name], [0.25, 0.75])
            )


def test_a_zip_plot_ranks_by_z_and_parts_at_the_coverage(study):
    cell = replicates(study, "rate")
    [axes] = plot(cell, kind="zip").axes
    [lines] = axes.collections
    order = np.argsort(abs(cell.mle.values - 1) / cell.mle.values)
    assert np.array(lines.get_segments())[..., 0] == pytest.approx(cell.mle_wald.values[order])
    covering = round(500 * risk_grid(study, "mle", replicates=500, r=5, target="rate").wald_coverage.item())
    colours = [to_hex(colour).upper() for colour in lines.get_colors()]
    assert colours == [COLOURS[0]] * covering + [COLOURS[1]] * (500 - covering) and covering < 500


def test_pictures_of_replicates_need_replicates(study):
    with pytest.raises(UsageError, match="what `replay` returns"):
        plot(risk_grid(study, "mle"), kind="box")
    with pytest.raises(UsageError, match="no interval"):
        plot(replicates(study, "rate").drop_vars("mle_wald"), kind="zip")


@pytest.mark.parametrize(
    "options",
    [{"x": "prior", "by": "target"}, {"x": "target", "y": "prior"}, {"kind": "nested-loop"}, {"kind": "box"}],
)
def test_a_script_that_the_font_lacks_gives_no_warning(study, options):
    data = replicates(study, "平均") if options.get("kind") == "box" else risk_grid(study, "pulled")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        plot(data, **options).savefig(image := io.StringIO(), format="svg")
    assert "[U+5E73]" in image.getvalue() and "узкий" in image.getvalue()
