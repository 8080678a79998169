"""Laws from SciPy, laws that depend on a statistic, events, whole samples, and studies that are like another."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from own_study import new_study
from scipy import special, stats

from shrinkcube import (
    Binomial,
    Factor,
    Gamma,
    Lifetimes,
    Normal,
    Poisson,
    Sampled,
    Study,
    UsageError,
    estimator,
    replay,
    risk_grid,
)


def mean_of(function, law, replicates=None, **options):
    """The mean of a function of the statistics, and its standard error."""
    study = new_study(law, function, loss=lambda estimate: estimate, **options)
    found = risk_grid(study, "usual", replicates=replicates)
    return found.risk.item() if replicates is None else (found.risk.item(), found.risk_mcse.item())


def assert_both_methods_give(value, function, law, replicates=20_000, **options):
    assert mean_of(function, law, **options) == pytest.approx(value, rel=1e-8)
    drawn, error = mean_of(function, law, replicates, **options)
    assert abs(drawn - value) < 4.5 * error


@pytest.mark.parametrize(
    "law",
    [
        stats.invgauss(0.5),
        stats.lognorm(0.8, scale=3),
        stats.weibull_min(0.6),
        stats.beta(0.3, 0.2, loc=1, scale=0.1),
        stats.uniform(),
        stats.triang(0.3),
        stats.laplace(2, 5),
        stats.t(9),
        stats.pareto(8),
        stats.gumbel_l(),
        stats.genextreme(-0.1),
        stats.truncexpon(2),
        stats.gamma(1e5),
        stats.ncx2(3, 4),
        stats.rv_histogram(([1, 0, 3], [0, 1, 2, 3])),
        stats.nbinom(4, 0.3),
        stats.skellam(2, 5),
        stats.geom(0.01, loc=0.1),
        stats.hypergeom(30, 12, 6),
        stats.rv_discrete(values=([-1.5, 0.25, 7], [0.2, 0.5, 0.3])),
    ],
    ids=lambda law: getattr(law, "dist", law).name,
)
def test_a_scipy_law_has_its_own_moments(law):
    assert_both_methods_give(law.var() + law.mean() ** 2, lambda x: x * x, {"x": lambda: law})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("law", "power", "value"),
    [
        (stats.t(2), 2, np.inf),
        (stats.t(2.3), 2, 2.3 / 0.3),
        (stats.cauchy(), 1, np.inf),
        (stats.pareto(3), 3, np.inf),
        (stats.pareto(3), 2.8, 15),
        (stats.lognorm(3), 2, np.exp(18)),
        (stats.levy(), 0.6, np.inf),
        (stats.invgamma(2.5), 2, 4 / 3),
        (stats.weibull_min(2), -2, np.inf),
        (stats.weibull_min(2), -1.5, special.gamma(0.25)),
        (stats.uniform(), -1, np.inf),
        (stats.zipf(4), 3.5, np.inf),
        (stats.yulesimon(3), 3.2, np.inf),
        (stats.zipf(6), 2, special.zeta(4) / special.zeta(6)),
        (stats.nbinom(2, 0.5), -1, np.inf),
    ],
)
def test_the_density_decides_a_scipy_laws_tail(law, power, value):
    function, laws = (lambda x: abs(x) ** power), {"x": lambda: law}
    assert mean_of(function, laws) == pytest.approx(value, rel=1e-8)
    assert np.isinf(mean_of(function, laws, 1000)[0]) == np.isinf(value)


def test_far_quantiles_are_never_asked_for():
    class Unreliable(stats.rv_continuous):
        def _logpdf(self, x):
            return -x

        def _ppf(self, q):
            return np.where(abs(q - 0.5) < 0.45, -np.log1p(-q), 1.0)

    law = {"x": lambda: Unreliable(a=0)}
    assert mean_of(lambda x: np.exp(0.9 * x), law) == pytest.approx(10, rel=1e-8)
    assert mean_of(lambda x: np.exp(1.1 * x), law) == np.inf


@pytest.mark.parametrize(
    ("law", "function", "words"),
    [
        (lambda: stats.zipf(2), np.tanh, "adds up to 0.99999"),
        (lambda: stats.zipf(3.2), lambda x: x * x, "cannot be"),
        (lambda: stats.gamma(-1), np.tanh, "does not accept"),
        (lambda: stats.gamma, np.tanh, "must be a law"),
    ],
)
def test_a_law_that_cannot_be_summed_is_refused(law, function, words):
    with pytest.raises(UsageError, match=words):
        mean_of(lambda x: function(x), {"x": law})


def test_scipy_stats_is_imported_only_by_a_study_that_uses_it():
    code = "import sys, shrinkcube as s; s.risk_grid('time_censored', 'mle', n=3); print('scipy.stats' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


@pytest.mark.parametrize(
    ("value", "first", "second"),
    [
        (3 + 12, Poisson(3), lambda x: Gamma(x) if x else 0),
        (3 * 0.25 + 0.25 * (0.7 * 3 + 9), Binomial(10, 0.3), lambda x: Binomial(x, 0.5)),
        (2 + 6, Gamma(2), lambda x: Poisson(x)),
        (4 + 2, Normal(1, 1), lambda x: Normal(x, 2)),
        (6 * np.exp(2 * 0.3**2), stats.geom(0.5), lambda x: stats.lognorm(0.3, scale=x)),
    ],
)
def test_a_law_that_depends_on_the_first_statistic(value, first, second):
    assert_both_methods_give(value, lambda y: y * y, {"x": lambda: first, "y": second}, replicates=8000)


def test_a_rare_count_or_a_tail_of_counts_that_makes_a_mean_infinite_is_not_missed():
    laws = {"d": lambda: Poisson(900), "s": lambda d: Gamma(d + 1)}
    assert mean_of(lambda s: 1 / s, laws) == mean_of(lambda s: 1 / s, laws, 100)[0] == np.inf
    laws = {"d": lambda: stats.geom(0.9), "s": lambda d: Gamma(d)}
    with pytest.raises(UsageError, match="does not die out"):
        mean_of(lambda d, s: np.exp(2.31 * d - 20) * s, laws)


@pytest.mark.parametrize(
    ("value", "law", "given"),
    [
        (3.5, {"x": lambda: Gamma(1)}, lambda x: x > 2.5),
        (2 / -np.expm1(-2), {"x": lambda: Poisson(2)}, lambda x: x > 0),
        (1.5, {"x": lambda: Gamma(1), "y": lambda: Gamma(1)}, lambda x, y: x > y),
        (2, {"x": lambda: Poisson(2), "y": lambda: Normal()}, lambda y: y > 1),
        (1, {"x": lambda: Poisson(2), "y": lambda x: Binomial(x, 0.5)}, lambda y: y == 0),
    ],
)
def test_means_given_an_event(value, law, given):
    assert_both_methods_give(value, lambda x: x + 0.0, law, given=given)


def test_a_rare_event_is_exact_and_an_impossible_one_has_a_reason():
    study = new_study({"x": lambda: Gamma(1)}, lambda x: np.sqrt(x - 40) ** 2, given=lambda x: x > 40)
    found = risk_grid(study, "usual")
    assert (found.rel_bias.item(), found.rel_mse.item()) == pytest.approx((0, 1), abs=1e-8)
    assert "fewer than two" in risk_grid(study, "usual", replicates=1000).rel_mse.attrs["nan_reasons"][0]
    study = new_study({"x": lambda: Binomial(3, 0.5)}, lambda x: x, given=lambda x: x > 3)
    assert "never occurs" in risk_grid(study, "usual").efficiency.attrs["nan_reasons"][0]


def test_three_statistics_are_simulated_and_not_integrated():
    laws = {"x": lambda: Poisson(2), "y": lambda: Binomial(4, 0.5), "z": lambda x, y: Normal(x * y)}
    drawn, error = mean_of(lambda z: z + 0, laws, 20_000)
    assert abs(drawn - 4) < 4 * error
    with pytest.raises(UsageError, match="no exact method; give a number of replicates"):
        mean_of(lambda z: z + 0, laws)
    with pytest.raises(UsageError, match=r"one or two statistics.*simulated"):
        mean_of(lambda z: z + 0, laws, methods=["exact"])


@pytest.mark.parametrize("life", [Gamma(1), Gamma(3, 2), Normal(5, 1), stats.weibull_min(0.7)])
def test_lifetimes_are_those_of_a_test_that_is_run_unit_by_unit(life):
    rng, removals, observed = np.random.default_rng(1), [2, 0, 3, 1], []
    lives = life.rvs(40_000, rng) if hasattr(life, "rvs") else life.draw(rng, 40_000)
    for running in map(sorted, lives.reshape(-1, 10)):
        observed.append([])
        for withdrawn in removals:
            observed[-1].append(running.pop(0))
            running = sorted(rng.permutation(running)[withdrawn:])
    stop = np.median(lives)
    ordered = np.sort(lives.reshape(-1, 10))
    plans = [
        ({"removals": removals}, np.array(observed)),
        ({"r": 3}, ordered[:, :3]),
        ({"stop": stop}, np.minimum(ordered, stop)),
    ]
    for options, expected in plans:
        drawn = Lifetimes(life, 10, **options).draw(rng, 4000)
        assert drawn.shape == expected.shape
        assert stats.ks_2samp(drawn, expected, method="asymp").pvalue.min() > 1e-4


@pytest.mark.parametrize(
    ("spec", "levels"),
    [
        ([0, 0, 0, 5], ("0*3 5",)),
        ("0,0,0,5", ("0*3 5",)),
        ("(5, 0*3), (0 * 2, 0, 5)", ("0*3 5", "5 0*3")),
        ([[1, 1], "2 0", np.array([0.0, 2.0])], ("0 2", "1*2", "2 0")),
    ],
)
def test_a_scheme_has_one_spelling(spec, levels):
    assert Factor("removals", spec, "scheme").levels == levels


@pytest.mark.parametrize("spec", ["", "1 -2", "0.5 1", "0*999999999", [[]], "a", "(1 2) 3", "0*0"])
def test_a_bad_scheme_is_refused(spec):
    with pytest.raises(UsageError, match="no removal scheme"):
        Factor("removals", spec, "scheme")


@pytest.mark.filterwarnings("ignore:.*tail index")
def test_a_factor_can_meet_a_sample_in_any_function():
    law = {
        "x": lambda: Sampled(lambda rng, size: rng.exponential(size=(size, 3)), length=3),
        "z": lambda: Normal(),
    }
    study = Study(
        "own",
        factors=[Factor("p", [1, 2, 3])],
        law=law,
        truth=lambda p: special.gamma(p + 1),
        baseline="moment",
    )

    @study.derived
    def both(x, p):
        return x**p, x.min(axis=-1)

    @estimator(study)
    def moment(both, z):
        powers, _ = both
        return powers.mean(axis=-1) + z

    found = risk_grid(study, moment, replicates=30_000)
    assert (abs(found.rel_bias) < 4 * found.rel_bias_mcse).all()
    alone = risk_grid(study, moment, replicates=30_000, p=2)
    assert alone.rel_mse.item() == pytest.approx(found.rel_mse.sel(p=2).item(), rel=1e-12)
    one = replay(study, replicates=30_000, replicate=29_999, p=2)
    assert one.moment.item() == pytest.approx((one.x**2).mean().item() + one.z.item())


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda x: x.mean(), "axis=-1"),
        (lambda x: x.mean(axis=0), "axis=-1"),
        (lambda x: x, "own loss="),
        (lambda x: np.log(x[:, 0] - 0.1), r"is NaN at x=\[.*may_fail"),
    ],
)
def test_a_fault_with_a_sample_is_named(function, words):
    study = new_study({"x": lambda: Lifetimes(Gamma(1), 6)}, function)
    with pytest.raises(UsageError, match=f"(?s)estimator usual.*{words}"):
        risk_grid(study, "usual", replicates=100)
    with pytest.raises(UsageError, match="only sampled"):
        risk_grid(new_study({"x": lambda: Lifetimes(Gamma(1), 6)}, lambda x: x[:, 0]), "usual")


def test_memory_does_not_grow_with_the_sample():
    def peak(n):
        study = new_study({"x": lambda: Lifetimes(Gamma(1), n)}, lambda x: x.mean(axis=-1))
        tracemalloc.start()
        found = risk_grid(study, "usual", replicates=300)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert abs(found.rel_mse.item() - 1 / n) < 4 * found.rel_mse_mcse.item()
        return most

    assert peak(50_000) < 1.5 * peak(2000) < 30e6


def test_a_study_like_another_keeps_its_estimators_and_drops_their_closed_forms():
    study = Study("wider", like="bayes_rate", law={"s": lambda r: Gamma(r / 2, 2)})
    found = risk_grid(study, "thompson", r=[4, 10], truth_ratio=2, k=0.5)
    assert found.rel_mse.values.ravel() == pytest.approx([np.inf, (0.625 + 0.25 - 1) ** 2 + 0.625**2 / 3])
    assert found.attrs["guess_axes"] == ["truth_ratio"]
    again = Study("again", like=study, given=lambda s: s > 1)
    assert np.isfinite(risk_grid(again, "mle", r=4).rel_mse.item())
    cell = {"n1": 4, "n2": 2, "q1": 1, "q2": 1, "t_theta": 1, "k": 0.5, "guess_ratio": 1, "region": "R2"}
    spread = Study("spread", like="two_stage", law={"r1": lambda q1: stats.geom(1 / (1 + q1), loc=-1)})
    assert risk_grid(spread, "shrunken", **cell).accept_prob.item() == pytest.approx(1 - 0.5**3)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"like": "bayes_rat"}, "Did you mean"),
        ({"like": "own"}, "like itself"),
        ({"like": "bayes_rate", "given": lambda r: r > 2}, "given must use a statistic"),
        ({"like": "pretest", "law": {"v": lambda w: Gamma(w)}}, "law of v cannot use"),
    ],
)
def test_faults_in_a_plan(options, words):
    with pytest.raises(UsageError, match=words):
        risk_grid(Study("own", **options), "mle")
