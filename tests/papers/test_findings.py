"""The figures in docs/findings.md and the README are held to the audit and the cubes."""

import re
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from shrinkcube import risk_grid
from shrinkcube.audit.verdicts import VERDICTS
from shrinkcube.catalog import builtin
from shrinkcube.papers.printed import PrintedTable
from shrinkcube.papers.weibull import replay
from shrinkcube.studies import BUILTIN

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
    assert dict(table_under("Verdict")) == VERDICTS
    only_at = Counter(row["paper"] for row in built.cells if row["only_at"])
    assert_says(
        f"{only_at.total()} hold only at a substituted input: {only_at['weibull']} at the",
        f"and {only_at['two_stage']} at [two-stage settings",
    )
    readme = (DOCS.parent / "README.md").read_text(encoding="utf-8")
    headline = re.search(r"- (Of \S+ printed numbers.*?)\(\[findings", readme, re.DOTALL)[1]
    assert re.findall(r"\d[\d,]*", headline) == next(row[2:] for row in expected if row[0] == "all")


def test_claims(built):
    rows = table_under("Paper | Claim")
    assert len(rows) > 15
    for row in rows:
        claim = built.claims[row[1]]
        share = f"{int(claim['holding']):,} of {int(claim['cells']):,} on {claim['range']}"
        share += f", with {int(claim['ties']):,} tied" if int(claim["ties"]) else ""
        assert row == [*map(claim.get, ("paper", "claim", "source", "statement")), share, claim["beside"]]


def noted(built, words):
    return sum(words in row["note"] for row in built.cells)


def test_weibull_efficiencies_need_the_gauss_constants_to_ten_decimals(built, monkeypatch):
    rows = [row for row in built.cells if row["paper"] == "weibull" and row["cell"].startswith("efficiency")]
    assert all(f"{float(row['replayed']):.2f}" == row["printed"] for row in rows)
    monkeypatch.setattr(replay, "_LAGUERRE", np.polynomial.laguerre.laggauss(6))
    monkeypatch.setattr(replay, "_LEGENDRE", np.polynomial.legendre.leggauss(6))
    off = 0
    for name, formulas in (("table_3_1", replay.SIX_POINT.shrunken), ("table_5_1", replay.SIX_POINT.clipped)):
        table = PrintedTable("weibull", name)
        for each in (each for each in table.numbers if each.quantity == "efficiency_pct"):
            h = table("h", p=each.at["p"], m=each.at["m"]).value
            off += not each.agrees(formulas(h, each.at)["efficiency_pct"])
    assert_says(f"all {len(rows)} efficiencies round to the print; with unrounded constants, {off} are")


def test_weibull_and_pretest_figures(built):
    rows = [row for row in built.cells if row["paper"] == "weibull" and row["cell"].startswith("efficiency")]
    excess = [(float(row["printed"]) / float(row["correct"]) - 1, row["table"]) for row in rows]
    off = Counter(table for error, table in excess if abs(error) > 0.01)
    oracle = built.cell["pretest", "Table 2", "efficiency_pct at guess_ratio=1.1, r=4, alpha=0.25"]["correct"]
    plugin = risk_grid("pretest", "plugin", r=4, alpha=0.25, guess_ratio=1.1).efficiency.item()
    replayed = [row for row in built.cells if (row["paper"], row["verdict"]) == ("weibull", "replayed")]
    slight = sum(abs(float(row["printed"]) / float(row["correct"]) - 1) <= 0.01 for row in replayed)
    assert slight == sum(abs(float(row["relative_error"])) <= 0.01 for row in replayed)
    missed = built.cell["pretest", "Table 2", "efficiency_pct at guess_ratio=1.1, r=4, alpha=1"]
    assert_says(
        f"{slight} of the {len(replayed)} replayed numbers are within 1 %",
        f"the {noted(built, 'Borrowed, and no slip')} printings of h",
        f"{noted(built, 'The MSE 0.')} numbers also need the MSE rounded",
        f"the print has {missed['printed']} for {float(missed['correct']):.0f}",
        f"in {off['Table 3.1']} cells of Table 3.1 and {off['Table 5.1']} of Table 5.1",
        f"at worst is {100 * max(excess)[0]:.0f} % too high",
        f"The {built.audits['pretest']['counts']['unexplained']} unexplained efficiencies",
        f"its efficiency is {float(oracle) / 100:.1f}",
        f"really use, is {plugin:.1f}",
    )


def test_two_stage_figures(built):
    peak = built.cell["two_stage", "Section 4", "peak_efficiency at n1=4, n2=12"]
    efficiency = risk_grid("two_stage", "shrunken", region="R2").efficiency.values
    assert float(peak["correct"]) == pytest.approx(efficiency.max())
    formula = evidence(built, "two_stage", "Printed formula")
    assert float(formula[-1][1]) == pytest.approx(efficiency.max())
    always = built.audits["two_stage"]["claims"][0]
    assert_says(
        f"it peaks at {formula[0][1]}",
        f"dip only to {risk_grid('two_stage', 'shrunken', **always['worst_cell']).efficiency.item():.3f}",
        f"efficiency is {float(peak['correct']):.2f}, where the text says {peak['printed']}",
        f"wins on {100 * always['beside'][0]['share']:.1f} % of the grid",
        f"loses on {100 * (efficiency < 1 - 1e-9).mean():.1f} %",
        f"{100 * (efficiency < 0.99).mean():.1f} % of the grid loses more than 1 %",
        f"least efficiency is {efficiency.min():.4f}",
    )


def test_bayes_figures(built):
    readings = evidence(built, "bayes", "Readings tried")
    assert table_under("Reading") == [[row[0], row[1], row[3]] for row in readings]
    at_8 = [row for row in evidence(built, "bayes", "Implied MLE") if row[0] == "8"]
    implied = [float(row[2]) for row in at_8]
    half, *blocks, whole = evidence(built, "bayes", "Guess fitted")
    best = [float(block[6]) for block in blocks]
    assert float(half[7]) > 4 * max(float(block[7]) for block in blocks)
    assert_says(
        f"falls from {whole[2]} to {whole[4]}",
        f"fit best between {min(best)} and {max(best)}",
        f"differ by a factor of {next(row[2] for row in readings if row[0] == 'Only 10 samples')}.",
        f"runs from {min(implied)} to {max(implied)} as the guess changes; it should be {at_8[0][3]}",
        f"{noted(built, 'quadratic in k') // 4} rows break this",
        f"which {noted(built, 'proportional to k²') // 4} more row breaks",
        f"In {noted(built, 'seems a misprint') // 4} rows just one change",
    )


def test_qabaha_figures(built):
    cells = ("lemmer at r=10, k=0.2", "lemmer at r=10, k=0.5", "thompson at r=10")
    strong, weak, thompson = (built.cell["two_parameter", "Table 1", cell] for cell in cells)
    readings = evidence(built, "two_parameter", "Readings tried")
    assert {row[-2] for row in readings} == {"0"}
    numbers = built.audits["two_parameter"]["tables"][0]["numbers"]
    broken = Counter(each["cell"].split()[0] for each in numbers if each["verdict"] == "impossible")
    assert {row[0]: int(row[1]) for row in table_under("Estimator")} == broken
    assert_says(
        f"{broken.total()} of the 21 ratios",
        f"{float(strong['correct']):g} and {float(weak['correct']):g}, where the first row has "
        f"{strong['printed']} and {weak['printed']}. None of {len(readings)} readings",
        f"is {float(thompson['correct']):.3f}, against a printed {thompson['printed']}",
    )


@pytest.mark.parametrize("name", BUILTIN)
def test_each_study_has_a_page_with_its_estimators_factors_and_a_valid_example(name):
    page, study = (DOCS / "studies" / f"{name}.md").read_text(encoding="utf-8"), builtin().study(name)
    assert {*study.estimators, *study.factors} <= set(re.findall(r"`(\w+)`", page))
    estimator, arguments = re.search(rf"shrinkcube risk {name} (\w+) (.*)", page).groups()
    levels = dict(re.findall(r"(\w+)=(\S+)", arguments))
    replicates = 100 if "--simulate" in arguments else None
    assert risk_grid(name, estimator, replicates=replicates, **levels).efficiency.item() > 0
