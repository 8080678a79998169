"""Chosen rows, a stated precision and another baseline, from the config to the stored cube and its tables."""

import csv
import io
import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from shrinkcube import UsageError, open_cube, open_fits, plot, risk_grid
from shrinkcube.archive.compare_values import compare_cubes
from shrinkcube.config.resolve import load
from shrinkcube.cube.precision import precision_notes
from shrinkcube.cube.staging import CubeLocation
from shrinkcube.cube.store import LocalStore
from shrinkcube.render.listing import dominance_table, slice_table
from shrinkcube.sweep.build import build_cube
from shrinkcube.sweep.plan import plan_cubes

PLUGIN = """
import os
from shrinkcube import Factor, Gamma, Lifetimes, Study, estimator

life = Study(
    "life",
    factors=[Factor("n", 9, integer=True), Factor("r", 4, integer=True), Factor("guess", [0.5, 1, 2])],
    law={"x": lambda n, r: Lifetimes(Gamma(1), n, r=r)},
    truth=lambda: 1.0,
    baseline="mle",
    guess_axis="guess",
)

@life.fit
def total(x, n, r):
    with open(os.environ["CALLS"], "a") as calls:
        calls.write(f"{n} {r} {x[0]!r}\\n")
    return x.sum() + (n - r) * x[-1]

@estimator(life)
def mle(total, r):
    return total / r

@estimator(life)
def pulled(mle, guess):
    return mle + float(os.environ.get("PULL", 0.5)) * (guess - mle)
"""


@pytest.fixture
def build(tmp_path, monkeypatch):
    """Build the simulated cube of a config's one study. Gives it, and the samples that were fitted more than rarely."""
    (tmp_path / "life.py").write_text(PLUGIN)
    monkeypatch.setenv("CALLS", str(calls := tmp_path / "calls"))

    def built(study, keys, out="cubes"):
        calls.write_text("")
        (tmp_path / "c.yaml").write_text(
            f"plugins: life.py\nstudies:\n  {study}: {{methods: simulated, {keys}}}"
        )
        resolved = load(tmp_path / "c.yaml")
        [plan] = plan_cubes(resolved.config, resolved.plugins)
        build_cube(plan, location := CubeLocation(LocalStore(tmp_path / out), study, "simulated"))
        return location.finished(), calls.read_text().splitlines()

    return built


def opened(cube, name):
    return open_cube(str(cube.folder), name)


ROWS = "replicates: 150, rows: [{n: 3, r: 2}, {n: 8, r: [2, 6]}, {n: 20, r: 12}]"


def test_other_cells_are_not_fitted_and_stay_out_of_tables_and_figures(build, tmp_path):
    cube, calls = build("life", ROWS)
    designs = [("3", "2"), ("8", "2"), ("8", "6"), ("20", "12")]
    assert {tuple(call.split()[:2]) for call in calls} == set(designs) and len(set(calls)) == 600
    fits = tmp_path / "cubes/life/fits.zarr"
    assert len(list(fits.glob("total/total/c.*"))) == 4 == open_fits(fits).total.notnull().sum() / 150
    pulled = opened(cube, "pulled")
    alone = risk_grid("life", "pulled", plugins=tmp_path / "life.py", n=8, r=6, replicates=150)
    assert pulled.rel_mse.sel(n=8, r=6).values == pytest.approx(alone.rel_mse.values.ravel(), rel=1e-6)
    for table in (slice_table([pulled.sel(guess=[1])], ["rel_mse"]), dominance_table([pulled], "efficiency")):
        assert [tuple(row[:2]) for row in table.panels[0].rows] == designs
        assert not [note for note in table.notes if "n/a" in note]
    for figure, points in ((plot(pulled, by=["n", "r"]), [3] * 4), (plot(pulled, x="r", by="n"), [1, 2, 1])):
        lines = [line for line in figure.axes[0].get_lines() if line.get_label().startswith("n = ")]
        assert [np.isfinite(line.get_ydata()).sum() for line in lines] == points
        assert "ndefined" not in figure.get_supxlabel()
    assert "one of 12 cells" in plot(pulled, kind="nested-loop").get_supxlabel()
    with pytest.raises(UsageError, match="none of the config's rows"):
        plot(pulled.sel(n=[3], r=[6]))


def test_rows_come_and_go_and_no_sample_is_fitted_twice(build):
    first = opened(build("life", ROWS)[0], "mle").load()
    other, calls = build("life", ROWS.replace("[2, 6]}", "6}, {n: 20, r: 2}"))
    assert sum(call.startswith("20 2 ") for call in set(calls)) == 150 > len(calls) - 30
    assert opened(other, "mle").rel_mse.sel(r=2).isnull().values.tolist() == [False, True, False]
    compared = compare_cubes(other, build("life", ROWS, "apart")[0])
    assert {(x.shared, x.identical) for x in compared if x.estimator == "mle"} == {(3, 3)}
    assert other.cells() == 16
    again, calls = build("life", ROWS)
    assert len(calls) < 20 and opened(again, "mle").equals(first)


def test_a_change_is_seen_in_rows_that_lie_off_the_grids_diagonal(build, monkeypatch):
    rows = "replicates: 50, rows: [{n: 9, r: 6}, {n: 20, r: 2}]"
    build("life", rows)
    monkeypatch.setenv("PULL", "1")
    assert opened(build("life", rows)[0], "pulled").rel_mse.sel(n=9, r=6).values.tolist() == [0.25, 0, 1]


def test_another_baseline_that_the_estimator_already_takes(build):
    usual = opened(build("life", "replicates: 100")[0], "pulled").load()
    cube, calls = build("life", "replicates: 100, baseline: pulled")
    assert len(calls) < 20 and (opened(cube, "pulled").efficiency == 1).all()
    assert opened(cube, "mle").efficiency.values == pytest.approx(1 / usual.efficiency.values, rel=1e-6)


def shares(cube):
    found = [opened(cube, name) for name in cube.estimators]
    return np.concatenate([(own.rel_mse_mcse / own.rel_mse).values.ravel() for own in found])


def test_a_precision_fits_each_sample_once_and_does_not_depend_on_earlier_runs(build):
    cube, calls = build("life", "precision: 5%")
    count = cube.attrs["replicates"]
    assert 0.03 < shares(cube).max() <= 0.05 and len(set(calls)) == count > len(calls) - 30 and count > 1000
    assert precision_notes(cube) == [
        f"life has {count:,} replicates, which bring the standard error of every finite risk within 5 % of it."
    ]
    assert opened(build("life", f"replicates: {count}", "fixed")[0], "pulled").equals(opened(cube, "pulled"))
    assert build("life", "precision: 20%")[0].attrs["replicates"] == 200
    again, calls = build("life", "precision: 0.05")
    assert again.attrs["digest"] == cube.attrs["digest"] and len(calls) < 20


def test_what_cannot_reach_the_precision_is_named(build):
    # At r = 2 the risk is infinite, and at r = 4 its variance is.
    keys = "estimators: mle, grid: {r: [2, 4, 30], truth_ratio: 1}"
    cube, _ = build("bayes_rate", f"precision: 2%, {keys}")
    [head, line] = precision_notes(cube)
    assert shares(cube)[2] <= 0.02 and "do not reach 2 %" in head and "r=4: it has no standard error" in line
    cube, _ = build("bayes_rate", f"precision: 2%, replicates: 900, {keys}")
    need = 900 * (shares(cube)[2] / 0.02) ** 2
    assert cube.attrs["replicates"] == 900
    assert need <= int(precision_notes(cube)[1].split()[-1].replace(",", "")) < 1.1 * need
    [line] = precision_notes(build("bayes_rate", f"replicates: 900, {keys}")[0])
    assert (
        "(rel_mse of mle at r=30)" in line and 4 * need <= int(line.split()[-4].replace(",", "")) < 4.4 * need
    )


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        (
            "rows:\n    - {r: 4, k: 1}\n    - {r: 6, kk: 1}",
            "line 5: studies.bayes_rate.rows.kk: unknown factor 'kk'",
        ),
        ("rows:\n    - {r: 4}\n    - {}", "line 5: .* names no factor"),
        ("rows: [4, 6]", "line 3: .* names no factor"),
        ("rows: []", "line 3: .*rows"),
        ("rows:\n    - {r: 4, k: 1}\n    - {r: 6}", "line 5: .* the first has r, k"),
        ("rows: [{r: [4, 6], k: 1}, {k: 1.0, r: 6}]", "r = 6, k = 1 is repeated"),
        ("rows: [{r: 4.5, k: 1}]", "rows.r: 4.5 is not a whole number"),
        ("rows: [{r: 1(1)100, k: 0(0.01)1}]", "limit of 1,000"),
        ("rows: [{r: 4, k: 1}]\n    grid: {r: [4, 6]}", "line 4: .* the rows give the levels of r"),
        ("precision: 5", "line 3: .* such as 1% or 0.01"),
        ("precision: 0%", "such as 1% or 0.01"),
        ("precision: 1%\n    methods: exact", "applies to a simulation"),
        ("baseline: baye", "line 3: .*baseline: unknown estimator 'baye'"),
        ("summaries: median_bias\n    replicates: 1e9", "line 3: .* past the limit"),
        ("summaries: median_bias\n    methods: exact", "only simulated"),
    ],
)
def test_mistakes_are_named_with_their_line(tmp_path, keys, said):
    (tmp_path / "c.yaml").write_text(f"studies:\n  bayes_rate:\n    {keys}\n")
    with pytest.raises(UsageError, match=said):
        load(tmp_path / "c.yaml")


def test_a_row_may_spell_a_scheme_as_its_removals(tmp_path):
    example = Path(__file__).parents[2] / "docs/examples/paper.py"
    rows = "[{scheme: [3, 0, 2]}, {scheme: [0*2 1, 4 0]}]"
    (tmp_path / "c.yaml").write_text(f"plugins: {example}\nstudies: {{weibull: {{rows: {rows}}}}}")
    assert load(tmp_path / "c.yaml").config["studies"]["weibull"]["grid"]["scheme"] == [
        "0*2 1",
        "3 0 2",
        "4 0",
    ]


@pytest.mark.slow
def test_a_redesigned_built_in_study_through_to_its_archive(cli, tmp_path):
    keys = (
        "baseline: thompson, precision: 3%, summaries: [bias, emp_se, median_abs_error], grid: {c: 3, k: 0.5}"
    )
    rows = "rows: [{r: 8, truth_ratio: [0.5, 1]}, {r: 12, truth_ratio: 2}]"
    (tmp_path / "c.yaml").write_text(f"studies: {{bayes_rate: {{{keys}, {rows}}}}}")
    said = cli("run", "--config", "c.yaml", cwd=tmp_path).stdout
    assert "values agree in bayes_rate" in said and "within 3 % of it" in said
    # The paper's tables are against its own baseline.
    assert os.listdir(tmp_path / "results/tables") == ["studies"]
    shutil.copy(tmp_path / "results/provenance/config.json", tmp_path)
    assert "Nothing to do" in cli("run", "--config", "config.json", cwd=tmp_path).stdout
    cli("archive", "results", "--to", "a.zip", cwd=tmp_path)
    assert "exactly" in cli("verify", "a.zip", "--recompute", 100, cwd=tmp_path).stdout
    cli("rebuild", "a.zip", "--out", "again", cwd=tmp_path)
    assert (
        Path(tmp_path, "again/report.html").read_bytes() == Path(tmp_path, "results/report.html").read_bytes()
    )
    cli("plot", "a.zip", "--kind", "box", "--by", "r,truth_ratio", cwd=tmp_path)
    table = cli("table", "a.zip", "--by", "estimator", "--format", "csv", cwd=tmp_path).stdout
    found = list(csv.DictReader(io.StringIO(table)))
    assert [float(row["bias of mle"]) for row in found] == pytest.approx([1 / 7, 1 / 7, 1 / 11])
    assert (
        "3 rows"
        in (done := cli("export", "a.zip", "--estimator", "bayes", "--to", "e.csv", cwd=tmp_path)).stdout
        + done.stderr
    )
    refused = cli("table", "a.zip", "--measure", "median_abs_error", cwd=tmp_path, check=False)
    assert "needs --method simulated" in refused.stderr


AWKWARD = """
studies:
  alone: {replicates: 300, summaries: [emp_se, median_bias]}
  vectors: {precision: 5%}
  pairs: {replicates: 300, summaries: [rmse, median_abs_error], baseline: fixed}
  cousin: {replicates: 300, summaries: [emp_se, median_bias]}
  zero: {precision: 5%, summaries: [bias, mse, emp_se, median_bias]}
"""


@pytest.mark.slow
def test_awkward_studies_get_their_report_which_is_rebuilt_without_their_code(cli, tmp_path):
    shutil.copy(Path(__file__).parents[1] / "support/awkward_studies.py", tmp_path / "own.py")
    with (tmp_path / "own.py").open("a") as plugin:
        plugin.write("\nimport os\nassert 'BARRED' not in os.environ\n")
    (tmp_path / "c.yaml").write_text("plugins: own.py" + AWKWARD)
    assert "Warning" not in cli("run", "--config", "c.yaml", cwd=tmp_path).stdout
    assert not [log for log in (tmp_path / "results/logs/pictures").iterdir() if log.read_text()]
    counts = np.arange(1, 30)
    covering = stats.poisson.pmf(counts, 0.5) @ np.exp(-1 / (1 + counts)) / stats.poisson.sf(0, 0.5)
    found = open_cube(tmp_path / "results", "plain", study="pairs").wide_coverage.sel(r=3, target="mean")
    assert found.item() == pytest.approx(covering)
    barred = {"cwd": tmp_path, "env": os.environ | {"BARRED": "1"}}
    said = cli("rebuild", "results", "--out", "again", **barred).stdout
    assert re.search(r"Of the (\d+) that results also holds, \1 came out", said)
    refused = cli("plot", "results", "--study", "alone", "--kind", "box", check=False, **barred)
    assert refused.returncode == 2 and "--allow-plugins" in refused.stderr
