"""`shrinkcube plot` and `shrinkcube table`, on the cubes of a real run."""

import csv
import io
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from shrinkcube import UsageError, open_cube, risk_grid
from shrinkcube.cli import app
from shrinkcube.render import listing, plotting


@pytest.fixture
def shrinkcube(quick_run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(command, words, cube=quick_run):
        result = CliRunner().invoke(app, [command, str(cube), *words.split()], catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.stdout

    return run


@pytest.fixture
def figures(monkeypatch):
    """The figures that the command draws."""
    made, plot = [], plotting.plot

    def keep(*args, **options):
        made.append(plot(*args, **options))
        return made[-1]

    monkeypatch.setattr(plotting, "plot", keep)
    return made


def records(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_a_cube_alone_gives_a_plot(shrinkcube, quick_run, tmp_path, figures):
    assert shrinkcube("plot", "", quick_run / "cubes/bayes_rate/exact.zarr") == "bayes_rate_efficiency.png\n"
    assert [path.read_bytes()[:4] for path in tmp_path.iterdir()] == [b"\x89PNG"]
    assert figures[0].axes[0].get_legend_handles_labels()[1] == ["thompson", "bayes"]


def test_every_level_asked_for_is_drawn(shrinkcube, tmp_path, figures):
    shrinkcube("plot", "--study bayes_rate --method simulated --estimator bayes r=6,8 c=3,6 --to new/a.b.SVG")
    labels = figures[0].axes[0].get_legend_handles_labels()[1]
    assert labels == ["r = 6, c = 3", "r = 6, c = 6", "r = 8, c = 3", "r = 8, c = 6"]
    assert "<svg" in (tmp_path / "new/a.b.SVG").read_text()


def test_a_heat_map_of_another_measure(shrinkcube, tmp_path, figures):
    shrinkcube("plot", "--study two_stage --measure saved_pct --y n2 n1=4 k=0.1 --to map.pdf")
    assert (tmp_path / "map.pdf").read_bytes().startswith(b"%PDF")
    assert figures[0].axes[0].get_title() == "shrunken"


def test_a_failed_save_keeps_the_earlier_file(shrinkcube, tmp_path, monkeypatch):
    def full(path, data):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    (tmp_path / "old.png").write_text("old")
    monkeypatch.setattr(Path, "write_bytes", full)
    with pytest.raises(UsageError, match=r"cannot write old\.png: No space"):
        shrinkcube("plot", "--study bayes_rate --to old.png")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_csv_has_every_digit_and_marks_oracles(shrinkcube):
    rows = records(
        shrinkcube("table", "--study pretest r=4 alpha=0.25 guess_ratio=1.1 weight=0.5 --format csv")
    )
    found = {row["estimator"]: row for row in rows}
    assert float(found["oracle"]["efficiency"]) == pytest.approx(47.62307762, rel=1e-8)
    assert float(found["plugin"]["rel_bias"]) == pytest.approx(-0.1509649771, rel=1e-8)
    assert [row["estimator"] for row in rows if row["oracle"] == "true"] == ["oracle", "mixed"]
    assert found["mle"]["alpha"] == ""


def test_columns_by_level_put_each_value_in_its_place(shrinkcube):
    rows = records(shrinkcube("table", "--study bayes_rate --by c --format csv"))
    exact = {name: risk_grid("bayes_rate", name).efficiency for name in ("bayes", "thompson")}
    assert len(rows) == 20 + 60
    for row in rows:
        at = {name: float(row[name]) for name in ("r", "truth_ratio", "k") if row[name]}
        cell = exact[row["estimator"]].sel(at | ({} if "k" in at else {"c": 6}))
        assert float(row["efficiency at c=6"] or "nan") == pytest.approx(cell.item(), nan_ok=True)


def test_simulated_values_carry_their_errors_or_the_reason_for_none(shrinkcube):
    text = shrinkcube(
        "table", "--study bayes_rate --method simulated --estimator mle r=4,8 --measure rel_mse"
    )
    four, eight = (line for line in text.splitlines() if line.startswith(("| 4", "| 8")))
    assert "(n/a)" in four and "(0.0" in eight and "infinite variance" in text


@pytest.mark.needs("pdflatex", "pdftotext")
def test_winning_ranges_compile_as_latex(shrinkcube, tmp_path):
    shrinkcube("table", "--study bayes_rate --estimator bayes --dominance c=3 --to wins.tex")
    subprocess.run(["pdflatex", "-halt-on-error", "-interaction=batchmode", "wins.tex"], check=True)
    text = subprocess.run(["pdftotext", "-layout", "wins.pdf", "-"], capture_output=True, text=True).stdout
    assert "wins at every level" in text and "open at the high end" in text


@pytest.mark.parametrize(
    ("command", "words", "message"),
    [
        ("plot", "r=5", "levels are: 2, 4, 6, 8"),
        ("plot", "truth=1", "Did you mean 'truth_ratio'"),
        ("plot", "--estimator bays", "Choose from: mle, thompson, bayes"),
        ("plot", "--measure mse", "rel_mse"),
        ("plot", "--by q", "Choose from: r, truth_ratio"),
        ("plot", "--to a.jpg", r"\.png, \.pdf, \.svg"),
        ("plot", "--x r --y truth_ratio c=3,6", "one level of c"),
        ("table", "--format xlsx", "csv, markdown, latex"),
        ("table", "--format csv --to a.tex", "does not match"),
        ("table", "--digits 0", "from 1 to 17"),
        ("table", "--dominance --measure rel_mse", "needs an efficiency"),
        ("table", "--dominance --along q", "Choose from: .*truth_ratio"),
        ("table", "--along r", "goes with --dominance"),
        ("table", "--by q", "Choose from: r, truth_ratio"),
    ],
)
def test_mistakes_list_what_is_right(shrinkcube, tmp_path, command, words, message):
    with pytest.raises(UsageError, match=message):
        shrinkcube(command, "--study bayes_rate " + words)
    assert not list(tmp_path.iterdir())


def test_too_long_a_table_is_refused(shrinkcube, monkeypatch):
    monkeypatch.setattr(listing, "MAX_ROWS", 1000)
    with pytest.raises(UsageError, match=r"past the limit of 1,000.*guess_ratio"):
        shrinkcube("table", "--study two_stage")


def test_the_manuals_examples_run(quick_run, tmp_path, monkeypatch):
    manual = (Path(__file__).parents[2] / "docs/plots.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "results").symlink_to(quick_run)
    for line in re.findall(r"^shrinkcube (.*)", manual.replace("\\\n", ""), re.MULTILINE):
        assert CliRunner().invoke(app, line.split(), catch_exceptions=False).exit_code == 0
    [example] = re.findall(r"```python\n(.*?)```", manual, re.DOTALL)
    exec(example, {})
    assert {"bayes.pdf", "bayes.tex", "bayes.png"} < {path.name for path in tmp_path.iterdir()}


def test_a_table_of_the_worst_case_over_the_rest_names_its_cell(shrinkcube, quick_run):
    whole = open_cube(quick_run, "bayes", study="bayes_rate").compute()
    slice_ = "--study bayes_rate --estimator bayes --format csv"
    [row] = records(shrinkcube("table", f"{slice_} --measure efficiency --worst-over rest"))
    cell = whole.efficiency.isel(whole.efficiency.argmin(...))
    assert float(row["efficiency"]) == cell and row["r"] == "worst of 4"
    assert row["efficiency at"] == ", ".join(f"{dim} = {cell[dim].item()}" for dim in whole.efficiency.dims)
    rows = records(shrinkcube("table", f"{slice_} r=4,6 --mean-over truth_ratio --best-over c"))
    means = whole.sel(r=[4, 6]).mean("truth_ratio")
    assert [float(row["rel_mse"]) for row in rows] == pytest.approx(means.rel_mse.min("c").values)
    assert [float(row["efficiency"]) for row in rows] == pytest.approx(means.efficiency.max("c").values)


def test_a_curve_of_the_worst_case_over_the_rest(shrinkcube, quick_run, figures):
    shrinkcube("plot", "--study two_stage --by k k=0.1 --worst-over rest")
    whole = open_cube(quick_run, "shrunken", study="two_stage").efficiency.sel(k=0.1, region="R2")
    worst = whole.min([dim for dim in whole.dims if dim != "guess_ratio"])
    assert any(np.array_equal(line.get_ydata(), worst) for line in figures[0].axes[0].lines)


@pytest.mark.parametrize(
    ("command", "words", "message"),
    [
        ("table", "--worst-over k --best-over k", "given to both"),
        ("table", "--measure saved_pct --worst-over n1", "ask for the least or the greatest"),
        ("table", "--by k --mean-over k", "runs along k"),
        ("plot", "--x k --worst-over k", "k"),
        ("plot", "--kind box --worst-over k", "leave out"),
    ],
)
def test_a_reduction_without_meaning_is_refused(shrinkcube, command, words, message):
    with pytest.raises(UsageError, match=message):
        shrinkcube(command, f"--study two_stage {words}")
