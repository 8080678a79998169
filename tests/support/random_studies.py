"""Seeded random studies whose moments are known in closed form, and a judge of what the engine makes of them.

A family draws laws and a function of them, on either side of the boundary where its risk stops existing. It
writes the function twice: with care, and as a hurried author would, with differences that cancel and steps
that overflow. The moments come from mpmath and share no code with the engine.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import mpmath as mp
import numpy as np

from shrinkcube import Binomial, Factor, Gamma, Normal, Poisson, Study, UsageError, estimator, risk_grid

INF = mp.inf


@dataclass
class Model:
    text: str
    laws: list
    careful: Callable
    naive: Callable
    moment: Callable  # E[f^k] for k = 1 and 2: infinite, or NaN, where it does not exist


def log_uniform(rng, low, high):
    return float(f"{math.exp(rng.uniform(math.log(low), math.log(high))):.3g}")


def toward_boundary(rng):
    """A share of the way to where the second moment ends; at 2 the mean ends too."""
    kind = rng.choice(4, p=[0.5, 0.2, 0.1, 0.2])
    near = 1 + rng.choice([-1, 1]) * log_uniform(rng, 0.01, 0.2)
    return float([round(rng.uniform(0.02, 0.8), 2), near, 1.0, round(rng.uniform(1.2, 3), 2)][kind])


def gamma_law(rng):
    return Gamma(log_uniform(rng, 0.5, 60), 2.0 ** int(rng.integers(-4, 3)))


def normal_law(rng):
    return Normal(float(rng.choice([0, round(rng.uniform(-2, 2), 2)])), 2.0 ** int(rng.integers(-2, 2)))


def gamma_moment(law, power, rate=0):
    """E[x^power exp(rate x)]."""
    a, left = mp.mpf(law.shape), 1 - mp.mpf(rate) * law.scale
    if a + power <= 0 or left < 0 or (left == 0):
        return INF
    return mp.gamma(a + power) / mp.gamma(a) * mp.mpf(law.scale) ** power * left ** -(a + power)


def gamma_power(rng):
    law = gamma_law(rng)
    p = -law.shape / 2 * toward_boundary(rng) if rng.random() < 0.8 else round(rng.uniform(0.1, 4), 2)
    naive = [lambda x: np.exp(p * np.log(x)), lambda x: (x * x) ** (p / 2), lambda x: 1 / x**-p][
        rng.integers(3)
    ]
    return Model(f"x^{p}", [law], lambda x: x**p, naive, lambda k: gamma_moment(law, k * p))


def gamma_exponential(rng):
    law = gamma_law(rng)
    c = toward_boundary(rng) / 2 / law.scale * (1 if rng.random() < 0.8 else -1)
    p = float(rng.choice([0, round(rng.uniform(-0.2, 0.5) * law.shape, 2)]))
    return Model(
        f"x^{p} exp({c} x)",
        [law],
        lambda x: np.exp(p * np.log(x) + c * x),
        lambda x: x**p * np.exp(c * x),
        lambda k: gamma_moment(law, k * p, k * c),
    )


def gamma_logarithm(rng):
    law = Gamma(log_uniform(rng, 0.5, 20), 2.0 ** int(rng.integers(-4, 3)))
    p = float(rng.choice([0, -law.shape / 2 * toward_boundary(rng)]))

    def moment(k):
        if (size := gamma_moment(law, k * p)) == INF:
            return (-1) ** k * INF
        mean = mp.digamma(law.shape + k * p) + mp.log(law.scale)
        return size * (mean if k == 1 else mean**2 + mp.psi(1, law.shape + k * p))

    return Model(f"x^{p} log x", [law], lambda x: x**p * np.log(x), lambda x: -np.log(1 / x) / x**-p, moment)


def gamma_reciprocal_chance(rng):
    law = Gamma(2 / toward_boundary(rng), 2.0 ** int(rng.integers(-3, 2)))
    a, q = mp.mpf(law.shape), 1 / mp.mpf(law.scale)

    def moment(k):  # the geometric series, term by term
        if a <= k:
            return INF
        return q**a * (mp.zeta(a, q) if k == 1 else mp.zeta(a - 1, q) + (1 - q) * mp.zeta(a, q))

    return Model(
        "1/(1 - exp(-x))", [law], lambda x: -1 / np.expm1(-x), lambda x: 1 / (1 - np.exp(-x)), moment
    )


def normal_exponential(rng):
    law = normal_law(rng)
    b, c = round(rng.uniform(-2, 2), 2), float(rng.choice([0, toward_boundary(rng) / 4 / law.sd**2]))

    def moment(k):
        m, v = mp.mpf(law.mean), mp.mpf(law.sd) ** 2
        left, slope = 1 - 2 * k * c * v, k * (b + 2 * c * m)
        if left <= 0:
            return INF
        return mp.exp(k * (b * m + c * m * m) + slope**2 * v / (2 * left)) / mp.sqrt(left)

    careful, naive = lambda x: np.exp(x * (b + c * x)), lambda x: np.exp(x) ** b * np.exp(c * x**2)
    return Model(f"exp({b} x + {c} x²)", [law], careful, naive, moment)


def normal_power(rng):
    law = normal_law(rng)
    p = -toward_boundary(rng) / 2 if rng.random() < 0.7 else round(rng.uniform(0.1, 4), 2)

    def moment(k):
        if k * p <= -1:
            return INF
        central = (mp.sqrt(2) * law.sd) ** (k * p) * mp.gamma((k * mp.mpf(p) + 1) / 2) / mp.sqrt(mp.pi)
        return central * mp.hyp1f1(-k * p / 2, 0.5, -((mp.mpf(law.mean) / law.sd) ** 2) / 2)

    return Model(f"|x|^{p}", [law], lambda x: np.abs(x) ** p, lambda x: (x * x) ** (p / 2), moment)


def normal_reciprocal(rng):
    law = Normal(1, log_uniform(rng, 0.08, 2))
    return Model("1/x", [law], lambda x: 1 / x, lambda x: x / x**2, lambda k: mp.nan if k == 1 else INF)


def count(rng):
    c = log_uniform(rng, 0.3, 2.5)
    if rng.random() < 0.5:
        law = Poisson(log_uniform(rng, 0.2, 40))
        m = mp.mpf(law.mean)
        masses = [mp.exp(-m) * m**x / mp.factorial(x) for x in range(int(9 * law.mean) + 90)]
    else:
        law = Binomial(int(rng.integers(1, 80)), round(rng.uniform(0.02, 0.98), 2))
        n, p = law.trials, mp.mpf(law.chance)
        masses = [mp.binomial(n, x) * p**x * (1 - p) ** (n - x) for x in range(n + 1)]
    text, careful, naive, precise = [
        (f"{c}^x", lambda x: c**x, lambda x: np.exp(x) ** np.log(c), lambda x: mp.mpf(c) ** x),
        (
            f"1/(x + {c})",
            lambda x: 1 / (x + c),
            lambda x: np.exp(-np.log(x + c)),
            lambda x: 1 / (x + mp.mpf(c)),
        ),
        (
            f"log(x + {c})",
            lambda x: np.log(x + c),
            lambda x: np.log(1 + x / c) + np.log(c),
            lambda x: mp.log(x + c),
        ),
        (f"x^{c}", lambda x: x**c, lambda x: np.exp(c * np.log(x)), lambda x: mp.mpf(x) ** c),
        (f"{c}/x", lambda x: c / x, lambda x: 1 / (x / c), lambda x: c / mp.mpf(x) if x else INF),
    ][rng.integers(5)]
    return Model(
        text, [law], careful, naive, lambda k: mp.fsum(w * precise(x) ** k for x, w in enumerate(masses))
    )


SINGLE = [
    gamma_power,
    gamma_power,
    gamma_exponential,
    gamma_logarithm,
    gamma_reciprocal_chance,
    normal_exponential,
    normal_power,
    normal_reciprocal,
    count,
    count,
]


def single(rng):
    return SINGLE[rng.integers(len(SINGLE))](rng)


def product(rng):
    f, g = single(rng), single(rng)

    def moment(k):
        first, second = f.moment(k), g.moment(k)
        # An infinite factor times one of either sign has no mean.
        if k == 1 and any(mp.isinf(a) and "log" in b.text for a, b in ((first, g), (second, f))):
            return None
        return first * second

    return Model(
        f"{f.text} × {g.text}",
        f.laws + g.laws,
        lambda x, y: f.careful(x) * g.careful(y),
        lambda x, y: f.naive(x) * g.naive(y),
        moment,
    )


def gamma_ratio(rng):
    top, bottom = gamma_law(rng), Gamma(log_uniform(rng, 1, 20))
    p = bottom.shape / 2 * toward_boundary(rng)
    return Model(
        f"(x/y)^{p}",
        [top, bottom],
        lambda x, y: (x / y) ** p,
        lambda x, y: (x / (x + y) / (1 - x / (x + y))) ** p,
        lambda k: gamma_moment(top, k * p) * gamma_moment(bottom, -k * p),
    )


def gamma_sum(rng):
    a, b = log_uniform(rng, 0.5, 8), log_uniform(rng, 0.5, 8)
    p = -(a + b) / 2 * toward_boundary(rng)
    careful, naive = lambda x, y: (x + y) ** p, lambda x, y: (x * (1 + y / x)) ** p
    return Model(
        f"(x + y)^{p}", [Gamma(a), Gamma(b)], careful, naive, lambda k: gamma_moment(Gamma(a + b), k * p)
    )


def normal_product(rng):
    c = toward_boundary(rng) / 2 * float(rng.choice([-1, 1]))
    return Model(
        f"exp({c} x y)",
        [Normal(), Normal()],
        lambda x, y: np.exp(c * x * y),
        lambda x, y: np.exp(c * (x + y) ** 2 / 4) / np.exp(c * (x - y) ** 2 / 4),
        lambda k: INF if k * abs(c) >= 1 else 1 / mp.sqrt(1 - (k * mp.mpf(c)) ** 2),
    )


def normal_mixture(rng):
    law = Gamma(log_uniform(rng, 0.5, 10))
    c = math.sqrt(toward_boundary(rng) / 2) * 1.0001
    return Model(
        f"exp({c} x √y)",
        [Normal(), law],
        lambda x, y: np.exp(c * x * np.sqrt(y)),
        lambda x, y: np.exp(c * x) ** np.sqrt(y),
        lambda k: gamma_moment(law, 0, (k * mp.mpf(c)) ** 2 / 2),
    )


def squared_distance(rng):
    """A power of a χ² variable, whose pole is a single point of the plane, or of its edge."""
    rest = int(rng.integers(1, 6))
    p = -(rest + 1) / 4 * toward_boundary(rng)
    laws, square = ([Normal(), Normal()], 2) if rest == 1 else ([Gamma(rest / 2, 2), Normal()], 1)
    return Model(
        f"(x^{square} + y²)^{p}",
        laws,
        lambda x, y: (x**square + y * y) ** p,
        lambda x, y: 1 / np.sqrt(x**square + y * y) ** (-2 * p),
        lambda k: gamma_moment(Gamma((rest + 1) / 2, 2), k * p),
    )


FAMILIES = (
    [single] * 12 + [product] * 5 + [gamma_ratio, gamma_sum, normal_product, normal_mixture, squared_distance]
)


@dataclass
class Case:
    text: str
    study: Study
    levels: dict
    expected: dict


def random_case(seed):
    """Even seeds are written with care; the odd seed after each is the same study, written naively."""
    rng = np.random.default_rng(seed // 2)
    with mp.workdps(40):
        while True:
            model, levels, truth, expected = (_with_other_loss if rng.random() < 0.08 else _squared)(rng)
            # Past this size, no risk is of interest and the truth itself may overflow.
            if 1e-30 < truth < 1e30 and all(not mp.isfinite(x) or abs(x) < 1e30 for x in expected.values()):
                break
    function = model.naive if seed % 2 else model.careful
    laws = {name: (lambda law=law: law) for name, law in zip("xy", model.laws, strict=False)}
    study = Study("random", factors=[Factor("q", 1)], law=laws, truth=lambda: float(truth), baseline="usual")
    usual = (lambda x: function(x)) if len(laws) == 1 else (lambda x, y: function(x, y))
    usual.__name__ = "usual"
    estimator(study)(usual)
    text = f"seed {seed}: {'naive' if seed % 2 else 'careful'} {model.text} of {model.laws} {levels or ''}"
    return Case(text, study, levels, {name: float(x) for name, x in expected.items()})


def _squared(rng):
    model = FAMILIES[rng.integers(len(FAMILIES))](rng)
    mean, square = model.moment(1), model.moment(2)
    truth = mp.mpf(float(abs(mean)) * rng.uniform(0.7, 1.4) if mean and mp.isfinite(mean) else 1)
    risk = square / truth**2 - 2 * mean / truth + 1 if mp.isfinite(square) else INF
    return model, {}, truth, {"rel_mse": risk, **({} if mean is None else {"rel_bias": mean / truth - 1})}


def _with_other_loss(rng):
    law = Gamma(log_uniform(rng, 0.5, 30))
    a, kind = law.shape, rng.integers(3)
    if kind == 0:  # entropy loss of a gamma mean
        q = -a * toward_boundary(rng)
        risk = gamma_moment(law, q) / mp.mpf(a) ** q - q * (mp.digamma(a) - mp.log(a)) - 1
        return (
            Model("x", [law], lambda x: x, lambda x: x * x / x, None),
            {"entropy_q": q},
            a,
            {"entropy_risk": risk},
        )
    if kind == 1:  # LINEX loss of it
        c = a * toward_boundary(rng)
        risk = mp.exp(-c) * gamma_moment(law, 0, mp.mpf(c) / a) - 1
        model = Model("x", [law], lambda x: x, lambda x: np.log(np.exp(x / 1000)) * 1000, None)
        return model, {"linex_a": c}, a, {"linex_risk": risk}
    p, c = (
        1 + log_uniform(rng, 0.02, 1),
        log_uniform(rng, 0.1, 3),
    )  # of a power above 1, which diverges slowly
    model = Model(f"x^{p}", [law], lambda x: x**p, lambda x: np.exp(p * np.log(x)), None)
    return model, {"linex_a": c}, a**p, {"linex_risk": INF}


def outcome(seed, replicates=None):
    """ "finite", "infinite", "refused", "wrong" or "unbounded" (right, but outside its error estimate), and why."""
    case = random_case(seed)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found = risk_grid(case.study, "usual", replicates=replicates, **case.levels)
    except UsageError as error:
        return "refused", f"{case.text}: {str(error).splitlines()[-1]}"
    risk, right = next(iter(case.expected.items()))
    got = {name: found[name].item() for name in case.expected}
    why = f"{case.text}: {got}, not {case.expected}"
    if math.isinf(right) and any("left out" in each for each in found[risk].attrs.get("warnings", ())):
        return "finite", why
    for name, value in case.expected.items():
        scale = abs(value) + (math.sqrt(right) if name == "rel_bias" and math.isfinite(right) else 0)
        if not math.isfinite(value):
            agrees = got[name] == value or (math.isnan(value) and math.isnan(got[name]))
        else:
            agrees = (
                math.isfinite(got[name])
                if replicates
                else abs(got[name] - value) <= 1e-8 * max(scale, name == "rel_bias")
            )
        if not agrees:
            return "wrong", why
    if math.isinf(right):
        return "infinite", why
    if not replicates and abs(got[risk] - right) > found.attrs["error_estimate"] * right:
        return "unbounded", f"{why}; estimate {found.attrs['error_estimate']:.2g}"
    return "finite", why
