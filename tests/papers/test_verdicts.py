"""No verdict may be kinder than the evidence, and no sound table may be called impossible."""

import math
from collections import Counter
from dataclasses import replace
from decimal import Decimal
from types import SimpleNamespace

import numpy as np
import pytest

from shrinkcube.audit.printed import Printed
from shrinkcube.audit.spread import fit_row, row_is_typical
from shrinkcube.papers.bayes import experiment as bayes
from shrinkcube.papers.bayes.identities import broken_identity, misprinted_digit
from shrinkcube.papers.places import AUDIT, printed_cells
from shrinkcube.papers.printed import PrintedTable
from shrinkcube.papers.two_parameter import experiment as qabaha
from shrinkcube.papers.two_parameter.bounds import broken_bound, largest_variance
from shrinkcube.papers.weibull.replay import ACCURATE

DESIGNS = pytest.mark.parametrize("design", [bayes.RATE, bayes.RELIABILITY], ids=["rate", "reliability"])


def printed_as(number, value, shorten, decimals=2):
    return replace(number, text=f"{shorten(value * 10**decimals) / 10**decimals:.{decimals}f}")


def row_of(*texts, truth_ratio=2):
    return [
        Printed("", {"truth_ratio": truth_ratio, "k": k}, text)
        for k, text in zip((1, 0.25, 0.5, 0.75), texts, strict=True)
    ]


def test_every_confirmed_number_is_within_its_own_precision(built):
    borrowed = {6: 10.8519, 8: 15.674, 10: 20.8442, 12: 26.4026}
    confirmed = [row for row in built.cells if row["verdict"] == "confirmed"]
    assert {row["paper"] for row in confirmed} == {"weibull", "pretest", "two_stage"}  # none was simulated
    for row in confirmed:
        value, printed = float(row["correct"]), Decimal(row["printed"])
        if "borrowed h" in row["only_at"]:
            quantity, levels = row["cell"].split(" at ")
            at = {name: float(level) for name, level in (each.split("=") for each in levels.split(", "))}
            formulas = ACCURATE.shrunken if row["table"] == "Table 3.1" else ACCURATE.clipped
            value = formulas(borrowed[at["m"]], at)[quantity]
        assert abs(float(printed) - value) <= 1.000001 * 10.0 ** printed.as_tuple().exponent, row


def test_a_number_confirmed_only_at_a_substituted_input_says_so(built):
    for row in built.cells:
        printed = Printed("", {}, row["printed"])
        needs_one = row["paper"] == "two_stage" or not printed.agrees(float(row["correct"]))
        assert bool(row["only_at"]) == (row["verdict"] == "confirmed" and needs_one), row
    assert Counter(row["paper"] for row in built.cells if row["only_at"]) == {"weibull": 89, "two_stage": 4}
    assert "borrowed h: 89." in built.audits["weibull"]["summary"]
    for name, count in (("weibull/table_5_1", 35), ("two_stage/section_4", 4)):
        for suffix, mark in (("md", "‡"), ("tex", r"\ddagger")):
            *marked, note = (built.out / f"tables/{name}_corrected.{suffix}").read_text("utf-8").split(mark)
            assert len(marked) == count + 1 and "confirmed only at" in note


def test_a_printed_cell_explains_its_verdict_even_from_an_earlier_releases_audit(built):
    def explanations(audit):
        cells = printed_cells(SimpleNamespace(files={AUDIT: audit.encode()}))
        return {(cell.label, cell.explanation) for cell in cells}

    audit = (built.out / AUDIT).read_text("utf-8")
    assert {(label, text.split(":")[0]) for label, text in explanations(audit)} >= {
        ("confirmed", "Confirmed"),
        ("confirmed‡", "Confirmed only at the Weibull paper's borrowed h"),
        ("unexplained", "Unexplained"),
    }
    earlier = explanations(audit.replace("only_at", "unknown", 1))
    assert ("confirmed‡", "Confirmed, but only with the reservation in its note.") in earlier


@pytest.mark.parametrize(
    ("cell", "verdict", "words"),
    [
        ("efficiency_pct at guess_ratio=1.1, r=4, alpha=1", "unexplained", "printed 0.0070, replayed 0.0060"),
        ("efficiency_pct at guess_ratio=1.1, r=4, alpha=0.01", "replayed", "swapped"),
        ("efficiency_pct at guess_ratio=1.1, r=10, alpha=1", "replayed", "rounded to 0.007, gives 1428.6"),
    ],
)
def test_a_pretest_efficiency_needs_its_digits(built, cell, verdict, words):
    row = built.cell["pretest", "Table 2", cell]
    assert row["verdict"] == verdict and words in row["note"]


@DESIGNS
@pytest.mark.parametrize("samples", [1, 10, 1000])
def test_sound_bayes_tables_are_never_impossible(design, samples):
    numbers = PrintedTable("bayes", design.table).numbers
    tables = bayes.repeated(design, bayes.BayesVariant("", samples=samples), numbers).T[:40]
    rows = bayes.rows_of(numbers)
    for values, shorten in zip(tables, [round, math.floor] * 20, strict=True):
        for row in rows:
            assert not broken_identity([printed_as(numbers[i], values[i], shorten) for i in row])


@pytest.mark.parametrize("samples", [1, 10, 500])
def test_sound_tables_of_qabahas_experiment_are_never_impossible(samples):
    table = PrintedTable("two_parameter", "table_1")
    for r in table.levels("r"):
        row = [number for number in table.numbers if number.at["r"] == r]
        repeats = np.array([qabaha.repeated(qabaha.QabahaVariant("", samples), each, 40) for each in row])
        for values, shorten in zip(repeats.T, [round, math.floor] * 20, strict=True):
            mean, *ratios = (printed_as(each, x, shorten, 3) for each, x in zip(row, values, strict=True))
            assert not any(broken_bound(ratio, mean) for ratio in ratios)


def test_the_largest_variance_bounds_every_estimated_one_and_is_reached():
    assert qabaha._samples(10)["variance"].max() == pytest.approx(largest_variance(10), rel=1e-6)


def test_qabahas_impossible_ratios_state_what_they_assume(built):
    rows = [row for row in built.cells if row["paper"] == "two_parameter" and row["verdict"] == "impossible"]
    names = [row["cell"].split()[0] for row in rows]
    counts = [names.count(name) for name in ("thompson", "mehta_srinivasan", "pandey", "lemmer")]
    assert counts == [3, 3, 4, 6] and all("assumes R₀ = R" in row["note"] for row in rows)


def test_a_digit_is_named_only_where_one_alone_restores_the_row():
    row = row_of("0.03", "0.06", "0.26", "0.58", truth_ratio=1)
    assert "the print has -0.99" in broken_identity(row)
    assert "0.03 seems a misprint for 1.03" in misprinted_digit(row, [1, 0.06, 0.25, 0.56])
    row = row_of("11.60", "4.63", "0.57", "4.9")  # 2.57 restores it, and so does 2.9
    assert broken_identity(row) and not misprinted_digit(row, [11.6, 4.6, 2.6, 4.9])


def test_a_right_guess_makes_a_row_proportional_to_k_squared():
    texts = ("2.18", "0.13", "0.53", "1.19")
    assert not broken_identity(row_of(*texts))
    assert "proportional to k²" in broken_identity(row_of(*texts, truth_ratio=1))


@DESIGNS
def test_a_sound_row_is_nearly_always_typical_of_the_other_reruns(design):
    numbers = [each for each in PrintedTable("bayes", design.table).numbers if each.at["r"] > 2]
    repeats = bayes.repeated(design, bayes.STATED, numbers)
    typical = [
        row_is_typical([printed_as(numbers[i], repeats[i, held], round) for i in row], repeats[row, 20:])
        for row in bayes.rows_of(numbers)
        for held in range(20)
    ]
    assert np.mean(typical) > 0.97


def test_numbers_that_fit_one_by_one_can_fail_together():
    repeats = np.exp(np.random.default_rng(0).normal(0, 0.1, 1000)) * np.full((4, 1), 5.0)
    together = fit_row(row_of("5.50", "5.50", "5.50", "5.50"), repeats)
    apart = fit_row(row_of("5.50", "4.50", "5.50", "4.50"), repeats)
    assert all(fit.holds for fit in together)
    assert all(fit.inside and not fit.holds for fit in apart)
