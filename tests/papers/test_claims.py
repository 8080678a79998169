import math
from functools import partial

import numpy as np
import pytest
import xarray as xr

from shrinkcube import risk_grid
from shrinkcube.papers.claims import Claim, check_claims
from shrinkcube.papers.comparisons import trend, wins
from shrinkcube.papers.cubes import Cubes
from shrinkcube.papers.two_stage.claims import CLAIMS

SMALL = {
    "n1": [4, 8],
    "n2": [2, 6, 12],
    "q1": [0.5, 2],
    "q2": [0.5, 1],
    "t_theta": [1, 3],
    "k": [0.1, 0.5, 1],
}
SMALL["guess_ratio"] = "0(0.5)3"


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


def test_a_trend_counts_steps_and_names_the_worst():
    outcome = outcome_of([[1, 1, 0.9], [4, 2, 3]], partial(trend, factor="c", rises=True), whole=("c",))
    assert (outcome.holding, outcome.cells) == (2, 4)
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
    assert found["always_better"] == ((efficiency > 1 + 1e-7).sum(), efficiency.size)
    change = np.log(efficiency).diff("n1")
    assert found["efficiency_falls_with_n1"] == ((change < 1e-7).sum(), change.size)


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
