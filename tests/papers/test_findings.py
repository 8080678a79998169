"""The figures in docs/findings.md and the papers' advice are held to the audit and the cubes."""

import re
from collections import Counter
from pathlib import Path

import pytest

from shrinkcube import risk_grid
from shrinkcube.models.catalog import BUILTIN, builtin
from shrinkcube.papers.audit import VERDICTS

DOCS = Path(__file__).resolve().parents[2] / "docs"
FINDINGS = (DOCS / "findings.md").read_text(encoding="utf-8")


def table_under(head):
    lines = FINDINGS.split(f"\n| {head} |")[1].split("\n\n")[0].splitlines()[2:]
    return [[cell.strip(" `") for cell in line.split("|")[1:-1]] for line in lines]


def assert_says(*phrases):
    prose = " ".join(FINDINGS.replace("−", "-").split())
    assert [phrase for phrase in phrases if phrase not in prose] == []


def evidence(built, paper, label):
    table = next(table for table in built.audits[paper]["evidence"] if table["label"] == label)
    return [[cell["text"] for cell in row] for row in table["panels"][0]["rows"]]


def test_verdict_counts(built):
    counts = {}
    for row in built.cells:
        for key in ((row["paper"], row["table"]), ("all", "")):
            counts.setdefault(key, Counter())[row["verdict"]] += 1
    expected = [
        [*key, f"{tally.total():,}", *(f"{tally[v]:,}" for v in VERDICTS)] for key, tally in counts.items()
    ]
    assert sorted(table_under("Paper | Table")) == sorted(expected)


def test_claims(built):
    rows = table_under("Paper | Claim")
    assert len(rows) > 15
    for row in rows:
        claim = built.claims[row[1]]
        share = f"{int(claim['holding']):,} of {int(claim['cells']):,}"
        assert row == [claim["paper"], claim["claim"], claim["statement"], share]


def test_weibull_and_pretest_figures(built):
    rows = [row for row in built.cells if row["paper"] == "weibull" and row["cell"].startswith("efficiency")]
    excess = [(float(row["printed"]) / float(row["correct"]) - 1, row["table"]) for row in rows]
    off = Counter(table for error, table in excess if abs(error) > 0.01)
    oracle = built.cell["pretest", "Table 2", "efficiency_pct at guess_ratio=1.1, r=4, alpha=0.25"]["correct"]
    plugin = risk_grid("pretest", "plugin", r=4, alpha=0.25, guess_ratio=1.1).efficiency.item()
    assert_says(
        f"in {off['Table 3.1']} cells of Table 3.1 and {off['Table 5.1']} of Table 5.1",
        f"at worst is {100 * max(excess)[0]:.0f} % too high",
        f"are {built.audits['pretest']['counts']['unexplained'] // 2} cells and their brackets",
        f"its efficiency is {float(oracle) / 100:.1f}",
        f"really use, is {plugin:.1f}",
    )


def test_two_stage_figures(built):
    peak = built.cell["two_stage", "Section 4", "peak_efficiency at n1=4, n2=12"]
    efficiency = risk_grid("two_stage", "shrunken", region="R2").efficiency.values
    assert float(peak["correct"]) == pytest.approx(efficiency.max())
    assert_says(
        f"efficiency is {float(peak['correct']):.2f}, where the text says {peak['printed']}",
        f"wins on {100 * float(built.claims['always_better']['share']):.1f} % of the grid",
        f"loses on {100 * (efficiency < 1 - 1e-9).mean():.1f} %",
        f"{100 * (efficiency < 0.99).mean():.1f} % of the grid loses more than 1 %",
        f"least efficiency is {efficiency.min():.4f}",
    )


def test_bayes_figures(built):
    readings = evidence(built, "bayes", "Readings tried")
    assert table_under("Reading") == [[row[0], row[1], row[3]] for row in readings]
    at_8 = [row for row in evidence(built, "bayes", "Implied MLE") if row[0] == "8"]
    implied = [float(row[2]) for row in at_8]
    assert_says(
        f"differ by a factor of {readings[-1][2]}.",
        f"runs from {min(implied)} to {max(implied)} as the guess changes; it should be {at_8[0][3]}",
        f"In Table 2, {sum('contradicts' in row['note'] for row in built.cells)} numbers also",
    )


def test_qabaha_figures(built):
    cells = ("lemmer at r=10, k=0.2", "lemmer at r=10, k=0.5", "thompson at r=10")
    strong, weak, thompson = (built.cell["two_parameter", "Table 1", cell] for cell in cells)
    readings = evidence(built, "two_parameter", "Readings tried")
    assert {row[-2] for row in readings} == {"0"}
    assert_says(
        f"{float(strong['correct']):g} and {float(weak['correct']):g}, where the first row has "
        f"{strong['printed']} and {weak['printed']}. None of {len(readings)} readings",
        f"is {float(thompson['correct']):.3f}, against a printed {thompson['printed']}",
    )


@pytest.mark.parametrize(
    ("study", "estimator", "levels", "least", "most"),
    [
        ("pretest", "plugin", {"guess_ratio": [0.9, 1, 1.1], "alpha": 0.05}, 1.7, 2.4),
        ("pretest", "plugin", {"guess_ratio": [2, 3, 5], "alpha": 0.05}, 0, 1),
        ("bayes_rate", "bayes", {"r": [4, 6], "truth_ratio": [1, 1.5, 3, 4], "c": [3, 6]}, 1, 100),
        ("bayes_reliability", "bayes", {"truth_ratio": [1, 1.5, 2]}, 1, 100),
        ("bayes_reliability", "bayes", {"truth_ratio": [0.5, 3], "beta0": 12, "r": [4, 6, 8]}, 0, 1),
        ("two_parameter", "thompson", {}, 1.9, 2.2),
        (
            "weibull_shape",
            "shrunken",
            {"p": -1, "q": [0.25, 1], "delta1": [0.01, 1], "delta2": [1, 2.9]},
            1,
            1.3,
        ),
    ],
)
def test_the_advice_on_each_paper_is_true(study, estimator, levels, least, most):
    efficiency = risk_grid(study, estimator, **levels).efficiency
    assert least < efficiency.min() <= efficiency.max() < most


@pytest.mark.parametrize("name", BUILTIN)
def test_each_study_has_a_page_with_its_estimators_factors_and_a_valid_example(name):
    page, study = (DOCS / "studies" / f"{name}.md").read_text(encoding="utf-8"), builtin().study(name)
    assert {*study.estimators, *study.factors} <= set(re.findall(r"`(\w+)`", page))
    estimator, arguments = re.search(rf"shrinkcube risk {name} (\w+) (.*)", page).groups()
    levels = dict(re.findall(r"(\w+)=(\S+)", arguments))
    replicates = 100 if "--simulate" in arguments else None
    assert risk_grid(name, estimator, replicates=replicates, **levels).efficiency.item() > 0
