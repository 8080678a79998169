"""A replay must differ from the cubes by its named slip and by nothing else."""

import numpy as np
import pytest
from scipy import integrate, stats

from shrinkcube import risk_grid
from shrinkcube.audit.printed import Printed
from shrinkcube.papers.bayes import experiment as bayes
from shrinkcube.papers.bayes.evidence import implied_mle
from shrinkcube.papers.bayes.guess import exact_ratios
from shrinkcube.papers.pretest.replay import after_test, least_bias_critical, swapped_critical
from shrinkcube.papers.printed import PrintedTable
from shrinkcube.papers.two_parameter import experiment as qabaha
from shrinkcube.papers.two_stage import formula
from shrinkcube.papers.weibull.replay import ACCURATE, SIX_POINT


@pytest.mark.parametrize("seed", range(4))
def test_weibull_formulas_with_accurate_gamma_functions_give_the_cubes(seed):
    random = np.random.default_rng(seed)
    delta1, delta2 = np.sort(random.uniform(0.2, 3, 2)).round(3)
    at = {
        "p": random.choice([-2, -1, 1, 2]),
        "q": round(random.uniform(0.2, 1.5), 3),
        "delta1": delta1,
        "delta2": delta2,
    }
    h = risk_grid("weibull_shape", "unbiased", m=9).h.item()
    for name in ("shrunken", "clipped"):
        cell = risk_grid("weibull_shape", name, m=9, **at)
        formulas = getattr(ACCURATE, name)(h, at)
        assert formulas["efficiency_pct"] == pytest.approx(100 * cell.efficiency.item(), rel=1e-8)


def test_six_point_gamma_is_exact_up_to_degree_eleven_only():
    rounding = 3e-5  # of the least weight, to ten decimals
    assert SIX_POINT.gamma(12) == pytest.approx(39916800, rel=rounding)
    assert SIX_POINT.gamma(13) == pytest.approx(479001600 - 720**2, rel=rounding)  # the rule's error is (6!)²


def test_the_weibull_replay_gives_every_efficiency_and_bias_and_owes_nothing_to_h():
    """With the printed h and accurate gammas, 71 and 134 efficiencies are still over 1 % off."""
    for name, formulas, off in (("table_3_1", "shrunken", 71), ("table_5_1", "clipped", 134)):
        table, departures = PrintedTable("weibull", name), 0
        for number in table.numbers:
            h = table("h", p=number.at["p"], m=number.at["m"]).value
            replayed, accurate = (getattr(each, formulas)(h, number.at) for each in (SIX_POINT, ACCURATE))
            if number.quantity == "abs_bias":
                assert replayed["abs_bias"] == pytest.approx(number.value, abs=1e-4)
            elif number.quantity == "efficiency_pct":
                assert replayed["efficiency_pct"] == pytest.approx(number.value, abs=0.005)
                departures += abs(number.value / accurate["efficiency_pct"] - 1) > 0.01
        assert departures == off


@pytest.mark.parametrize(("r", "ratio"), [(4, 0.5), (10, 1.3), (3, 0.9), (7, 0.05)])
def test_the_pretest_replay_is_the_oracle_at_the_level_its_critical_value_really_has(r, ratio):
    critical = swapped_critical(r, 0.25)
    level = (1 + critical / (r - 1)) ** (1 - r)
    cell = risk_grid("pretest", "oracle", r=r, alpha=level, guess_ratio=ratio)
    assert after_test(ratio, r, critical) == pytest.approx(
        (cell.rel_bias.item(), cell.rel_mse.item()), rel=1e-7
    )


def test_the_swapped_critical_value_is_the_tabulated_one():
    assert swapped_critical(4, 0.05) == pytest.approx(19.33, abs=0.005)


def test_theorem_4_1_names_the_minimum_that_a_search_finds():
    criticals = np.linspace(0, 10, 10001)
    found = criticals[np.argmin(after_test(1.3, 4, criticals)[0])]
    assert least_bias_critical(1.3, 4) == pytest.approx(found, abs=1e-3)


@pytest.mark.parametrize("design", [bayes.RATE, bayes.RELIABILITY], ids=["rate", "reliability"])
def test_tallied_repeats_match_a_direct_rerun_and_centre_on_the_exact_value(design):
    numbers = [n for n in PrintedTable("bayes", design.table).numbers if n.at["r"] == 8 and "k" not in n.at]
    exact = risk_grid(design.study, "bayes", r=8).efficiency
    for number, repeats in zip(numbers, bayes.repeated(design, bayes.STATED, numbers), strict=True):
        assert repeats[0] == pytest.approx(bayes.rerun(design, number), rel=3e-3)
        assert repeats.mean() == pytest.approx(exact.sel(number.at).item(), rel=0.02)


def test_the_replay_of_table_2_is_the_papers_own_sum_at_a_guess_of_one_tenth():
    r, guess, truth = 4, 0.1, 0.2

    def posterior_mean(s):
        """Equation (15) at β₀ = 3, where its three terms do not yet cancel."""
        moment = [
            np.dot([1, -2, 1], (s + 2 * guess / (1 - guess) + np.arange(3) + j) ** -(r + 1.0)) for j in (1, 2)
        ]
        return moment[1] / moment[0]

    def mse(estimate):
        law = stats.gamma(r, scale=-1 / np.log(truth))
        return integrate.quad(lambda s: (estimate(s) - truth) ** 2 * law.pdf(s), 0, 60)[0]

    number = PrintedTable("bayes", "table_2")("over_mle", beta0=3, truth_ratio=2, r=r)
    expected = mse(lambda s: np.exp(-r / s)) / mse(posterior_mean)
    assert exact_ratios([number], [guess]).item() == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("seed", range(5))
def test_the_two_stage_formula_with_every_repair_gives_the_cube(seed):
    random = np.random.default_rng(seed)
    q, t_theta, k, ratio = random.uniform([0.5, 0.3, 0.1, 0.1], [2, 3, 1, 4]).round(2)
    at = {"n1": 4, "n2": 2 + 2 * seed, "t_theta": t_theta, "k": k, "guess_ratio": ratio}
    cell = risk_grid("two_stage", "shrunken", q1=q, q2=q, region="R2", **at)
    assert formula.efficiency({**at, "q": q}, formula.REPAIRS) == pytest.approx(cell.efficiency.item())


def test_the_two_stage_formula_as_printed_is_the_sum_of_its_terms():
    """At q = 0.5, λ = 1 the region holds 0 and 1 failures, and G(b) − G(a) keeps only the term for 1."""
    t, k = 3, 0.1

    def whole(power):  # the sum of (3.20) to infinity, with Γ(r) for r!
        z = 0.5 * np.exp(-2 * power * t)
        return z * np.exp(z - 0.5)

    def one(power):
        return 0.5 * np.exp(-2 * power * t - 0.5)

    above = whole(2) ** 2 - 2 * np.exp(-t) * whole(1) ** 2 + 1
    below = np.exp(-2 * t * (1 - k)) * (one(2 * k) - 2 * one(k)) + 1
    below += 2 * whole(2) * (whole(2) - one(2)) - 2 * np.exp(-t) * whole(1) * (whole(1) - one(1))
    at = {"n1": 4, "n2": 12, "q": 0.5, "t_theta": t, "k": k, "guess_ratio": 1}
    assert formula.efficiency(at) == pytest.approx(above / below, rel=1e-12)


def test_the_implied_mle_is_recovered_from_a_table_of_true_ratios():
    table = PrintedTable("bayes", "table_1")
    mse = {
        name: risk_grid("bayes_rate", name, r=8, truth_ratio=3).rel_mse
        for name in ("mle", "thompson", "bayes")
    }

    def true(number):
        rival, own = (mse[name] for name in (number.quantity.removeprefix("over_"), "bayes"))
        return Printed(number.quantity, number.at, repr((rival / own).sel(number.at).item()))

    table.numbers = [true(n) for n in table.numbers if (n.at["r"], n.at["truth_ratio"]) == (8, 3)]
    assert implied_mle(table, 8, 3) == pytest.approx((1 / 7, 10 / 42))


def test_qabaha_reruns_centre_on_the_exact_ratio_and_give_lemmer_k_squared():
    table = PrintedTable("two_parameter", "table_1")
    assert qabaha.repeated(qabaha.STATED, table("lemmer", r=10, k=0.2)) == pytest.approx(0.04)
    assert qabaha.repeated(qabaha.STATED, table("thompson", r=10)).mean() == pytest.approx(
        1 / 1.953, rel=0.01
    )
