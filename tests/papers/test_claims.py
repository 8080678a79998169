import math
from functools import partial

import numpy as np
import pytest
import xarray as xr

from shrinkcube import risk_grid
from shrinkcube.papers.claims import Claim, check_claims, claims_of
from shrinkcube.papers.comparisons import rises_then_falls, trend, winning_length, wins
from shrinkcube.papers.cubes import Cubes
from shrinkcube.papers.ranges import GRID, Range
from shrinkcube.papers.two_stage.claims import CLAIMS

SMALL = {
    "n1": [4, 8],
    "n2": [2, 6, 12],
    "q1": [0.5, 2],
    "q2": [0.5, 1],
    "t_theta": [1, 3],
    "k": [0.1, 0.5, 1],
}
SMALL["guess_ratio"] = [0, 0.5, 1, 1.1, 1.5, 2, 3]


class Planted:
    studies = ("bayes_rate",)

    def __init__(self, values):
        self.values = xr.DataArray(values, {"r": [4, 6], "c": [2.0, 3.0, 4.0]})

    def methods(self, study):
        return ["exact"]

    def cube(self, study, method, estimator):
        return self.values.to_dataset(name="efficiency")


def outcome_of(values, test, **options):
    claim = Claim("name", "source", "statement", "bayes_rate", ("bayes.efficiency",), test, **options)
    return check_claims([claim], Cubes(Planted(values)), slab_cells=3)[0]


def test_a_win_needs_more_than_a_tie_and_undefined_cells_do_not_count():
    outcome = outcome_of([[2, 1 + 1e-12, 0.9], [math.inf, math.nan, 0.5]], wins)
    assert (outcome.holding, outcome.cells) == (2, 5)
    assert outcome.worst_text == "At r = 6, c = 4: the efficiency is 0.5."


def test_a_trend_counts_steps_takes_no_support_from_a_tie_and_names_the_worst():
    outcome = outcome_of([[1, 1, 0.9], [4, 2, 3]], partial(trend, factor="c", rises=True), whole=("c",))
    assert (outcome.holding, outcome.ties, outcome.cells) == (1, 1, 4)
    assert outcome.worst_text == "At r = 6, c = 2: the efficiency goes from 4 to 2 as c steps to 3."


@pytest.mark.parametrize(
    ("values", "options", "reason"),
    [
        (np.full((2, 3), np.nan), {}, "no defined cell"),
        (np.ones((2, 3)), {"within": {"c": slice(5, None)}}, "no level of c from 5"),
        (np.ones((2, 3)), {"within": {"c": slice(4, None)}, "whole": ("c",)}, "only one"),
        (np.ones((2, 3)), {"anchor": {"r": 5, "c": 2}}, "lacks r = 5"),
    ],
)
def test_a_claim_without_its_cells_is_left_out_with_the_reason(values, options, reason):
    assert reason in outcome_of(values, wins, **options).left_out


@pytest.mark.parametrize(
    ("curve", "holds"),
    [([1, 3, 2, 1], 1), ([1, 2, 3, 4], 0), ([4, 3, 2, 1], 0), ([2, 1, 3, 2], 0), ([1, 3, 1, 2], 0)],
)
def test_a_rise_and_fall_needs_one_peak_at_neither_end(curve, holds):
    values = xr.DataArray(np.array(curve, float), {"c": [1, 2, 3, 4]})
    assert (rises_then_falls(values, "c").high > 1) == holds


def test_the_winning_length_adds_up_interpolated_stretches():
    values = xr.DataArray(np.exp([-1, 3, 1, -1, 1]), {"c": [0, 4, 5, 7, 8]})
    assert winning_length(values, "c") == pytest.approx(3 + 1 + 1 + 0.5)


def test_the_papers_levels_come_first_and_a_part_of_them_is_called_so():
    outcome = outcome_of([[0.5, 2, 0.5], [2, 2, 2]], wins, ranges=(Range("the table"), GRID))
    counts = [(each.range, each.holding, each.cells) for each in (outcome, *outcome.beside)]
    assert counts == [("the table, as far as this run has it", 2, 2), (GRID.words, 4, 6)]


def claims_on(run, paper):
    claims = claims_of(paper)
    return {outcome.claim.name: outcome for outcome in check_claims(claims, Cubes(run))}


@pytest.mark.parametrize(
    ("paper", "grids"),
    [
        ("pretest", {"pretest": {"r": [3, 4, 10], "alpha": [0, 0.01, 0.05, 0.1, 0.25, 1]}}),
        ("bayes", {"bayes_rate": {"r": "2(1)9"}, "bayes_reliability": {"guess": [0.18, 0.3]}}),
        ("weibull", {"weibull_shape": {"m": "5(1)12", "q": [0.25, 0.5, 0.75, 1]}}),
    ],
)
def test_a_wider_grid_leaves_the_verdict_on_the_papers_range_alone(built, run_in_memory, paper, grids):
    outcomes = claims_on(run_in_memory(grids), paper)
    for claim in built.audits[paper]["claims"]:
        found = outcomes[claim["claim"]]
        assert (found.range, found.holding, found.cells) == (claim["range"], claim["holding"], claim["cells"])
    assert any(each.range == GRID.words for outcome in outcomes.values() for each in outcome.beside)


def test_a_grid_without_the_papers_levels_is_judged_under_its_own_name(run_in_memory):
    outcome = claims_on(run_in_memory({"pretest": {"r": [3, 5]}}), "pretest")["beats_mle"]
    assert (outcome.range, outcome.cells) == (GRID.words, 50)


def test_weibull_claims_do_not_depend_on_slabs_that_hold_only_undefined_cells(run_in_memory):
    cubes = Cubes(run_in_memory({"weibull_shape": {"m": [2, 6, 8, 21], "p": [-4, -1, 1], "q": 0.5}}))
    claims = claims_of("weibull")
    whole, cut = (
        [
            [(each.cells, each.holding) for each in (first, *first.beside)]
            for first in check_claims(claims, cubes, n)
        ]
        for n in (10**6, 169)
    )
    assert whole == cut and all(counts[0][0] for counts in whole)


@pytest.mark.parametrize(
    ("name", "holding", "ties", "cells", "beside"),
    [
        ("best_level_low_guess", 24, 0, 24, ""),
        ("mehta_srinivasan_gains_most_with_few_failures", 0, 4, 4, "0 of 8 on"),
        ("reliability_beats_mle", 51, 0, 64, "64 of 64 on the cells of Table 2 at the inferred R₀ = 0.10"),
        ("rate_safe_when_guess_is_low", 35, 0, 4 * 3 * 3, ""),
        ("clipped_falls_with_m", 245, 0, 7 * 3 * 4 * 3, "3,379 of 3,672 on"),
        ("efficiency_falls_with_k", 362880, 0, 362880, "of 12,216,960 on"),
        ("departure_unbiased", 4, 0, 4, ""),
    ],
)
def test_claims_are_judged_on_their_authors_words(built, name, holding, ties, cells, beside):
    row = built.claims[name]
    assert [int(row[key]) for key in ("holding", "ties", "cells")] == [holding, ties, cells]
    assert beside in row["beside"] and bool(beside) == bool(row["beside"])


def test_outcomes_do_not_depend_on_the_size_of_slabs(run_in_memory):
    cubes = Cubes(run_in_memory({"two_stage": SMALL}))
    whole, cut = (check_claims(CLAIMS, cubes, cells) for cells in (10**6, 200))
    assert not any(outcome.left_out for outcome in whole)
    for one, other in zip(whole, cut, strict=True):
        assert (one.cells, one.holding, one.worst_margin) == (other.cells, other.holding, other.worst_margin)


def test_shares_match_a_direct_count(run_in_memory):
    outcomes = check_claims(CLAIMS, Cubes(run_in_memory({"two_stage": SMALL})))
    found = {outcome.claim.name: (outcome.holding, outcome.cells) for outcome in outcomes}
    efficiency = risk_grid("two_stage", "shrunken", **SMALL).efficiency.sel(region="R2")
    [wider] = outcomes[0].beside
    assert (wider.holding, wider.cells) == ((efficiency > 1 + 1e-7).sum(), efficiency.size)
    shown = efficiency.sel(q1=0.5, q2=0.5, t_theta=3, k=0.1, guess_ratio=slice(0.1, None))
    assert found["always_better"] == ((shown > 1 + 1e-7).sum(), shown.size)
    change = np.log(efficiency.sel(guess_ratio=[1, 1.1])).diff("n1")
    assert found["efficiency_falls_with_n1"] == ((change < -1e-7).sum(), change.size)


def test_every_counter_example_is_a_real_cell_with_the_value_stated(built):
    checked = 0
    for audit in built.audits.values():
        for claim in audit["claims"]:
            assert (claim["worst"] is None) == (claim["holding"] == claim["cells"])
            if claim["claim"] in ("always_better", "plugin_beats_mle", "reliability_beats_mle"):
                estimator = {"two_stage": "shrunken", "pretest": "plugin"}.get(claim["study"], "bayes")
                value = risk_grid(claim["study"], estimator, **claim["worst_cell"]).efficiency.item()
                assert value < 1
                assert claim["worst"].endswith(f"the efficiency is {value:.5g}.")
                checked += 1
    assert checked == 3
