"""The manual's simulation paper: its numbers, its table and pictures, and the referee's second round."""

import os
import re
import runpy
import shlex
import subprocess
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats

from shrinkcube import open_cube, replay, risk_grid

CHECKOUT = Path(__file__).parents[1]
EXAMPLE, PAGE = CHECKOUT / "docs/examples/paper.py", (CHECKOUT / "docs/paper.md").read_text()
SCHEME = np.array([0] * 9 + [10])
TRUTH = np.array([2, 1, np.exp(-0.25)])
pytestmark = pytest.mark.filterwarnings("ignore:.*likelihood failed")


@pytest.fixture(scope="module")
def paper():
    return runpy.run_path(str(EXAMPLE))


def test_the_page_quotes_its_example_which_is_about_fifty_lines_beside_its_statistics():
    source = EXAMPLE.read_text()
    for block in re.findall(r'(?s)```python title="paper.py"\n(.*?)```', PAGE):
        assert all(part.strip() in source for part in block.split("\n\n\n"))
    assert (CHECKOUT / "docs/examples/paper.yaml").read_text() in PAGE
    assert len([line for line in source.splitlines() if line]) < 70


def test_its_statistics_agree_with_scipy_and_with_quadrature(paper):
    x = replay(paper["study"], replicates=2, replicate=1, guess_ratio=1, target="shape").x.values[0]

    def log_likelihood(shape, scale):
        life = stats.weibull_min(shape, scale=scale)
        return life.logpdf(x).sum() + SCHEME @ life.logsf(x)

    shape, _, scale = stats.weibull_min.fit(stats.CensoredData(x, right=x.repeat(SCHEME)), floc=0)
    ml, se = paper["likelihood"](x, SCHEME)
    assert ml == pytest.approx([shape, scale, stats.weibull_min.sf(0.5, shape, scale=scale)], rel=1e-3)
    steps = 1e-3 * np.eye(2)
    curvature = [
        [
            sum(i * j * log_likelihood(*ml[:2] + i * a + j * b) for i in (1, -1) for j in (1, -1))
            for a in steps
        ]
        for b in steps
    ]
    assert se[:2] == pytest.approx(np.sqrt(np.diag(np.linalg.inv(-np.array(curvature) / 4e-6))), rel=1e-3)

    shapes, rates = np.linspace(0.5, 8, 200)[:, None], np.geomspace(1e-2, 30, 300)
    lives = stats.weibull_min(shapes[..., None], scale=(rates ** (-1 / shapes))[..., None])
    density = np.exp(lives.logpdf(x).sum(-1) + lives.logsf(x) @ SCHEME - rates)
    targets = np.broadcast_arrays(1, shapes, rates ** (-1 / shapes), np.exp(-rates * 0.5**shapes))
    total, *moments = integrate.trapezoid(integrate.trapezoid(density * targets, rates))
    means = [paper["posterior_mean"](x, SCHEME, np.random.default_rng(seed)) for seed in range(40)]
    assert np.mean(means, axis=0) == pytest.approx(moments / total, rel=0.01)


def plain_loop(paper, samples, rng):
    """Each estimator's errors, and the interval's cover and width, by replicate and target, for a guess 25 % high."""
    found, guess = (
        {name: [] for name in ("mle", "bayes", "shrunk", "pretest", "covers", "width")},
        1.25 * TRUTH,
    )
    for x in samples:
        found["bayes"].append(paper["posterior_mean"](x, SCHEME, rng) - TRUTH)
        try:
            ml, se = paper["likelihood"](x, SCHEME)
        except ValueError:
            continue
        found["mle"].append(ml - TRUTH)
        found["shrunk"].append((ml + guess) / 2 - TRUTH)
        found["pretest"].append(
            [g if abs(a - g) < 1.96 * s else a for a, s, g in zip(ml, se, guess, strict=True)] - TRUTH
        )
        found["covers"].append(abs(ml - TRUTH) <= 1.96 * se)
        found["width"].append(3.92 * se)
    return {name: np.array(values) for name, values in found.items()}


def test_its_numbers_are_those_of_a_plain_loop(paper):
    study, rng, count = paper["study"], np.random.default_rng(1), 900
    ours = replay(study, replicates=count, replicate=range(count), guess_ratio=1, target="shape").x.values
    same = plain_loop(paper, ours, rng)
    # Twenty units, of which the ten that outlive the tenth failure are withdrawn.
    apart = plain_loop(paper, np.sort(rng.weibull(2, (count, 20)))[:, :10], rng)
    assert len(same["mle"]) < count
    for name in study.declared:
        found = risk_grid(
            study, name, replicates=count, guess_ratio=1.25, summaries=["bias", "mse"]
        ).squeeze()
        parts = {"bias": (name, 1), "mse": (name, 2)}
        parts |= {"wald_coverage": ("covers", 1), "wald_width": ("width", 1)} if name == "mle" else {}
        for variable, (column, power) in parts.items():
            values, error = found[variable].values, found[f"{variable}_mcse"].values
            # The loop's importance sampler has other random numbers.
            slack = error if name == "bayes" else 1e-12
            assert np.all(abs(values - (same[column] ** power).mean(axis=0)) < slack)
            assert np.all(abs(values - (apart[column] ** power).mean(axis=0)) < 4 * 2**0.5 * error)
        assert not found.attrs["oracle"]


COUNTING = """

import os

_root = optimize.brentq


def _counted(score, *ends):
    with open(os.environ["CALLS"], "a") as calls:
        calls.write(f"{score(1.0)!r}\\n")
    return _root(score, *ends)


optimize.brentq = _counted
"""


@pytest.mark.slow
@pytest.mark.needs("pdflatex", "pdftotext")
def test_the_whole_tutorial_and_the_referees_round(cli, tmp_path):
    calls = tmp_path / "calls"

    def follow(block):
        for line in block.splitlines():
            program, *words = shlex.split(line)
            if program == "shrinkcube":
                said = cli(*words, cwd=tmp_path, env=os.environ | {"CALLS": str(calls)}).stdout
            else:
                subprocess.run([program, *words], cwd=tmp_path, check=True, capture_output=True, input=b"")
        return said

    start, run, table, pictures, again = re.findall(r"(?s)```sh\n(.*?)```", PAGE)
    follow(start)
    plugin, config = tmp_path / "weibull.py", tmp_path / "weibull.yaml"
    assert plugin.read_text() == EXAMPLE.read_text()
    plugin.write_text(plugin.read_text() + COUNTING)
    config.write_text(config.read_text().replace("replicates: 1000", "replicates: 300"))
    assert "likelihood: 900 samples fitted" in follow(run)
    follow(table)
    printed = subprocess.check_output(["pdftotext", "-layout", "table.pdf", "-"], cwd=tmp_path, text=True)
    mse = (
        open_cube(tmp_path / "results", "shrunk")
        .mse.sel(scheme="0*19 10", guess_ratio=0.8, target="shape")
        .item()
    )
    assert (
        re.search(rf"shape +30 +20 +0\*19 10 +0.8 .* {mse:#.4g}", printed)
        and printed.count("reliability") == 5
    )
    assert rf"\textbf{{{mse:#.4g}}}" in (tmp_path / "table.tex").read_text()
    before = calls.read_text()
    follow(pictures)
    assert calls.read_text() == before and (tmp_path / "zip.pdf").exists() and (tmp_path / "box.pdf").exists()
    report = (tmp_path / "results/report.html").read_text()
    marks = [
        "<h1>Weibull estimates",
        "5 chosen rows",
        "300 replicates",
        "likelihood failed in",
        "<table",
        "Boxes hold",
        "ranked by |z|",
        "Where shrinking wins",
    ]
    assert sorted(places := [report.index(mark) for mark in marks]) == places

    [estimator] = re.findall(r"(?s)```python\n(.*?)```", PAGE)
    plugin.write_text(plugin.read_text() + "\n\n" + estimator)
    config.write_text(config.read_text().replace("replicates: 300", "replicates: 3000\n    baseline: bayes"))
    said = follow(again)
    for fit in ("likelihood", "posterior_mean"):
        assert f"{fit}: 8,100 samples fitted, 900 samples reused" in said
    # The checks of a run repeat a few calls, however many samples there are.
    counts = Counter(calls.read_text().splitlines())
    assert len(counts) == 9000 and counts.total() < 9100
    new, bayes = (
        open_cube(tmp_path / "results", name).sel(scheme="0*19 10") for name in ("shrunk_bayes", "bayes")
    )
    assert new.attrs["baseline"] == "bayes"
    assert new.efficiency.sel(guess_ratio=0.8).values == pytest.approx(
        (bayes.mse / new.mse.sel(guess_ratio=0.8)).values
    )
