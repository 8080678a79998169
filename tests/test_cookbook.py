"""Each recipe of the cookbook prints what it says, and its result is held to a value found another way."""

import contextlib
import io
import re
from hashlib import sha256
from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats

CHECKOUT = Path(__file__).parents[1]
PAGE = (CHECKOUT / "docs/cookbook.md").read_text()
RECIPES = dict(re.findall(r"(?ms)^### ([^\n]*)\n(.*?)(?=^##|\Z)", PAGE))


def cooked(title):
    """The names that a recipe defines, once it has printed what its comments say."""
    [text] = [text for heading, text in RECIPES.items() if heading.startswith(title)]
    blocks = re.findall(r"```python\n(.*?)```", PAGE, re.S)[:1] + re.findall(
        r"```python\n(.*?)```", text, re.S
    )
    names, printed = {}, io.StringIO()
    with contextlib.redirect_stdout(printed):
        exec("\n".join(blocks), names)
    assert printed.getvalue().splitlines() == re.findall(r"(?m)^print\(.*\)  # (.*)", text)
    return names


def exactly(value):
    return pytest.approx(value, rel=1e-8, abs=1e-10)


def assert_near(found, name, value, error=0.0):
    assert np.all(
        abs(found[name].values.ravel() - value) < 4 * np.hypot(found[f"{name}_mcse"].values.ravel(), error)
    )


def test_the_clock():
    names = cooked("A test stopped by the clock")
    assert names["type_i"].rel_bias.item() == exactly(0.121969181674)
    assert names["type_i"].rel_mse.item() == exactly(0.365178481189)
    # The variance of a mean of d lives is 1/d, and the mean of that over a Poisson count is an exponential integral.
    reciprocal = (special.expi(3) - np.log(3) - np.euler_gamma) / np.expm1(3)
    assert names["random_size"].rel_mse.item() == exactly(reciprocal)


def test_scipy():
    found = cooked("A law from SciPy")["inverse_gaussian"]
    # With shape 1, the reciprocal has the mean 1/m + 1 and the variance 1/m + 2 (Tweedie).
    assert found.rel_bias.item() == exactly(0.5 * 3 - 1)
    assert found.rel_mse.item() == exactly(0.5**2 * 4 + 0.5**2)


def test_the_weibull_mle():
    names = cooked("Whole samples")
    assert_near(names["fitted"], "rel_bias", [0.1692, 0.2165, 0.1195], 0.0007)
    for row in names["Lifetimes"](stats.weibull_min(1), removals="3 0 0 2 5").draw(
        np.random.default_rng(3), 5
    ):
        removals = np.array([3, 0, 0, 2, 5])
        fit = stats.weibull_min.fit(stats.CensoredData(row, right=row.repeat(removals)), floc=0)
        assert names["mle"](row[None], removals).item() == pytest.approx(fit[0], rel=1e-3)
    bias, mse = (names["fitted"][name].sel(removals="0*9 10").item() for name in ("rel_bias", "rel_mse"))
    gap = np.array([-0.5, 0, 1])
    assert names["pulled"].efficiency.values.ravel() == pytest.approx(
        4 * mse / (mse + 2 * bias * gap + gap**2)
    )


def test_misspecification():
    found, rng = cooked("Misspecification")["misspecified"], np.random.default_rng(4)
    for shape in found["shape"].values:
        lives = np.sort(rng.weibull(shape, (200_000, 10))) / special.gamma(1 + 1 / shape)
        errors = 9 / (np.minimum(lives, lives[:, 5:6]).sum(axis=1) + 2) - 1
        assert_near(found.sel(shape=shape), "rel_bias", errors.mean(), stats.sem(errors))


def test_measures():
    found, total = cooked("Intervals")["measured"], stats.gamma(10)
    assert found.wald_coverage.item() == exactly(0.9035129296)
    assert found.wald_width.item() == exactly(1.239590065)
    assert found.usual_is_closer.item() == exactly(0.6000598037)
    assert found.rejects.values.ravel() == exactly(
        [0.05, total.cdf(2 * total.ppf(0.025)) + total.sf(2 * total.ppf(0.975))]
    )
    scaled = 2 * (total.cdf(11) - 10 / 11 * stats.gamma(11).cdf(11)) - 1 / 11
    assert found.absolute.item() == exactly(scaled)
    assert found.absolute_efficiency.item() == exactly(0.2502200714 / scaled)


def test_a_truth_of_zero_and_several_components():
    names = cooked("A truth of 0")
    assert names["plain_mse"].risk.values == exactly([0.4670386273, 0.7842449223])
    assert_near(names["stein"], "risk", 3.469986584)
    assert_near(names["stein"], "efficiency", 5 / 3.469986584)


def test_failed_fits():
    found = cooked("Fits that can fail")["given_success"]
    assert_near(found, "failure_share", np.exp(-3))
    assert_near(found, "rel_bias", 0.271783446522)
    assert_near(found, "rel_mse", 0.726505956714)


def test_replay():
    names = cooked("Replay")
    entropy = int.from_bytes(sha256(b"2011|bayes_rate|s|r=4.0").digest())
    streams = [
        np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(block,))) for block in range(25)
    ]
    draws = np.concatenate([rng.standard_gamma(4, 4096) for rng in streams])[:100_000]
    assert names["worst"].replicate.values.tolist() == np.argsort(draws)[:3].tolist()
    assert names["one"].s.item() == draws[17]
    assert names["one"].bayes.item() == exactly(7 / (draws[17] + 2))


def test_the_commands(cli):
    for line in re.findall(r"(?m)^shrinkcube (replay .*)", PAGE):
        assert ("replicate 98201" if "--worst" in line else "3.8031") in cli(*line.split()).stdout
    command, shown = re.search(r"(?s)\$ shrinkcube (audit[^\n]*)\n(.*?)```", PAGE).groups()
    done = cli(*command.split(), cwd=CHECKOUT, check=False)
    assert (done.returncode, done.stdout) == (1, shown)
    # At r = 6 the MLE has the mean 1.2 and the variance 0.36.
    assert f"correct {(0.6 + 0.5 / 3 - 1) ** 2 + 0.09:.6f}: unexplained" in shown


def test_a_prior():
    k, mean, square = np.array([0.25, 0.5]), np.exp(0.3**2 / 2), np.exp(2 * 0.3**2)
    rest = 1.2 * k - 1
    closed = 0.36 * k**2 + rest**2 + 2 * rest * (1 - k) * mean + (1 - k) ** 2 * square
    assert cooked("Risk averaged")["averaged"].values.ravel() == exactly(closed)


def test_the_best_constant():
    guess = 1 / np.array([0.5, 1.5, 3])
    best = (guess - 1) * (guess - 1.2) / ((guess - 1.2) ** 2 + 0.36)
    assert cooked("The best constant")["best_k"].values.ravel() == pytest.approx(best, abs=5e-4)


def test_every_recipe_is_tested():
    tested = re.findall(r'cooked\("([^"]+)"\)', Path(__file__).read_text())
    assert [title for title in RECIPES if not title.startswith((*tested, "Audit"))] == []
