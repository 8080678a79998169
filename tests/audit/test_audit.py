"""A user's table gets the right verdicts, however it was typed."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

from shrinkcube import Gamma, Lifetimes, Study, UsageError, estimator
from shrinkcube.api import bind_study
from shrinkcube.audit.manuscript.findings import ManuscriptAudit
from shrinkcube.papers.printed import PrintedTable

HEAD = "r,estimator,measure,printed\n"


@pytest.fixture
def audit(tmp_path):
    def run(text, study="bayes_rate", replicates=None, encoding="utf-8"):
        (tmp_path / "table.csv").write_bytes(text.encode(encoding))
        return ManuscriptAudit.of(tmp_path / "table.csv", bind_study(study), replicates)

    return run


def verdicts(found):
    return [number.verdict for number in found.numbers]


# The MLE of a rate has the bias 1/(r - 1), and the mean squared error (r + 2)/((r - 1)(r - 2)).
@pytest.mark.parametrize(
    ("row", "verdict", "note"),
    [
        ("8,mle,rel_mse,0.2381", "confirmed", ""),
        ("8,mle,rel_mse,0.2380", "confirmed", ""),
        ("8,mle,rel_mse,23.8%", "confirmed", ""),
        ("8,mle,rel_mse,2.38E-1", "confirmed", ""),
        ("8,mle,rel_mse,0.238000", "unexplained", ""),
        ("8,mle,rel_mse,23.81", "misprint", "percentage"),
        ("8,mle,rel_mse,0.0238", "misprint", "decimal point"),
        ("8,mle,rel_mse,0.2831", "misprint", "swapped"),
        ("8,mle,rel_bias,−0.143", "misprint", "sign"),
        ("8,mle,rel_mse,-0.5", "impossible", "never negative"),
        ("8,mle,rel_mse,inf", "unexplained", "finite"),
        ("2,mle,rel_mse,∞", "confirmed", ""),
        ("2,mle,rel_mse,14.2", "undefined", "infinite"),
        ("2,mle,efficiency,1", "undefined", "both have an infinite risk"),
    ],
)
def test_exact_verdicts(audit, row, verdict, note):
    [number] = audit(HEAD + row).numbers
    assert number.verdict == verdict
    assert note in number.note


def test_a_row_that_no_sample_can_give(audit):
    assert verdicts(audit(HEAD + "8,mle,rel_bias,0.90\n8,mle,rel_mse,0.50")) == ["impossible"] * 2


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (
            "Table 3\r\n\r\nR;Estimator;Measure;Value\r\n8;MLE;rel_mse;0,238\r\n3;mle;rel_mse;2,500\r\n;;;\r\n",
            "utf-16",
        ),
        (
            'r,estimator,measure,printed\n8,mle,rel_mse,"0,238"\n# a remark\n3,mle,rel_mse,"2,500"\n4,mle,rel_mse,—',
            "utf-8-sig",
        ),
        (
            "| r | estimator | measure | printed |\n|---|---|---|---|\n"
            "| 8 | mle | rel_mse | .238 |\n| 3 | mle | rel_mse | 2.500 |",
            "utf-8",
        ),
        (
            "\tmeasure\tprinted\testimator\tr\n0\trel_mse\t0.238\tmle\t8.0\n1\trel_mse\t2.500\tmle\t3",
            "cp1252",
        ),
    ],
)
def test_forms_of_one_table(audit, text, encoding):
    found = audit(text, encoding=encoding)
    assert [(each.printed.value, each.printed.unit, each.verdict) for each in found.numbers] == [
        (0.238, 0.001, "confirmed"),
        (2.5, 0.001, "confirmed"),
    ]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("r,rel_mse\n8,0.2", "no line has the headings"),
        (HEAD, "0 rows"),
        ("r,estimator,measure\n8,mle,rel_mse", "no column holds the printed"),
        ("rr,estimator,measure,printed\n8,mle,rel_mse,1", "column 'rr'"),
        ("r,r,estimator,measure,printed\n8,9,mle,rel_mse,1", "two columns"),
        (HEAD + "8,mle,rel_mse,0,238", "line 2: it has a cell under no heading"),
        (HEAD + '3,mle,rel_mse,"2,500"', "decimals or thousands"),
        (HEAD + '8,mle,rel_mse,"0,238"\n3,mle,rel_mse,2.5', "Use one mark"),
        (HEAD + "8,mle,rel_mse,0.238 (0.01)", "line 2: .* is not a number"),
        (HEAD + "8,mle,rel_mse,1\n,mle,rel_mse,1", "line 3: .*depends on r"),
        (HEAD + "8,bayes,rel_mse,1", "depends on truth_ratio"),
        (HEAD + "0,mle,rel_mse,1", "outside the domain"),
        (HEAD + "4(2)8,mle,rel_mse,1", "one level"),
        (HEAD + "8,mle,mse,1", "measure 'mse'"),
        (HEAD + "8,mle,rel_mse,", "no row has a printed number"),
        (HEAD + "8,mle,rel_mse,1\n" * 20_001, "from 1 to 20,000"),
    ],
    ids=lambda each: each[-30:],
)
def test_a_table_that_cannot_be_read(audit, text, words):
    with pytest.raises(UsageError, match=words):
        audit(text)


def test_a_default_level_is_declared(audit):
    found = audit("m,estimator,measure,printed\n8,unbiased,rel_bias,0.000", "weibull_shape")
    assert verdicts(found) == ["confirmed"]
    assert "default was taken: n = 20" in found.text()


def simulated_table(samples, scale=1.0):
    """An author's own simulation, with fresh lifetimes for every cell."""
    rng, lines = np.random.default_rng(samples), ["r,truth_ratio,c,estimator,measure,printed"]
    for ratio in np.arange(0.5, 2.5, 0.05):
        total = rng.exponential(size=(samples, 12)).sum(axis=1)
        errors = scale * 15 / (total + 2 * ratio) - 1
        numbers = errors.mean(), (errors**2).mean(), ((12 / total - 1) ** 2).mean() / (errors**2).mean()
        for measure, number in zip(("rel_bias", "rel_mse", "efficiency"), numbers, strict=True):
            lines.append(f"12,{ratio:.2f},3,bayes,{measure},{number:.5f}")
    return "\n".join(lines)


@pytest.mark.parametrize(
    ("samples", "scale"), [(500, 1.06), pytest.param(40_000, 1.01, marks=pytest.mark.slow)]
)
def test_a_sound_simulation_is_consistent_and_a_slipped_one_is_not(audit, samples, scale):
    assert audit(simulated_table(samples), replicates=samples).counts["consistent"] >= 113
    assert audit(simulated_table(samples, scale), replicates=samples).counts.get("consistent", 0) < 30
    assert audit(simulated_table(samples)).counts.get("confirmed", 0) < 30


def test_the_bayes_papers_table_gets_the_verdicts_that_the_report_gives_it(audit, quick_run):
    with (quick_run / "audit/cells.csv").open(encoding="utf-8") as file:
        theirs = [row for row in csv.DictReader(file) if "over_mle" in row["cell"] and "c=" in row["cell"]]
    printed = [each for each in PrintedTable("bayes", "table_1").numbers if each.quantity == "over_mle"]
    lines = [
        f"{each.at['r']},{each.at['truth_ratio']},{each.at['c']},bayes,efficiency,{each.text}"
        for each in printed
    ]
    found = audit("\n".join(["r,truth_ratio,c,estimator,measure,printed", *lines]), replicates=1000)
    assert [each.verdict == "undefined" for each in found.numbers] == [
        row["verdict"] == "undefined" for row in theirs
    ]
    assert all(
        ours.verdict == "consistent"
        for ours, row in zip(found.numbers, theirs, strict=True)
        if row["verdict"] == "consistent"
    )


def test_a_study_that_is_only_simulated(audit):
    study = Study(
        "own",
        law={"x": lambda: Lifetimes(Gamma(1), 10, stop=0.3)},
        truth=lambda: 1.0,
        baseline="mle",
        methods=["simulated"],
    )

    @estimator(study, may_fail=True)
    def mle(x):
        return np.where(x[:, 0] < 0.3, x.sum(axis=-1) / (x < 0.3).sum(axis=-1), np.nan)

    table = "estimator,measure,printed\nmle,rel_mse,0.73\nmle,failure_share,0.052\n"
    table += "mle,rel_bias,0.5\nmle,failure_share,1.7"
    found = audit(table, study, 1000)
    assert verdicts(found) == ["consistent", "consistent", "unexplained", "impossible"]
    assert found.numbers[0].correct == pytest.approx(0.7265, rel=0.01)
    with pytest.raises(UsageError, match="give --replicates"):
        audit(table, study)


def test_the_command(cli, tmp_path):
    table = tmp_path / "table.csv"
    table.write_text(HEAD + "8,mle,rel_mse,0.238\n2,mle,rel_mse,inf\n")
    found = json.loads(
        cli("audit", table, "--study=bayes_rate", "--json", "--to", tmp_path / "out.csv").stdout
    )
    assert found["counts"] == {"confirmed": 2}
    assert [each["correct"] for each in found["numbers"]] == [pytest.approx(10 / 42), "inf"]
    assert "2,8,mle,rel_mse,0.238,0.238095,confirmed," in Path(tmp_path / "out.csv").read_text()
    refused = cli("audit", table, "--study=bayes_rate", "--to", table, check=False)
    assert refused.returncode == 2
    assert table.read_text().startswith(HEAD)
