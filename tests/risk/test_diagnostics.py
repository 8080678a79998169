"""A fault in a user's estimator names the estimator, the cell and the user's own line."""

import pytest

from shrinkcube import UsageError, risk_grid

HEAD = 'import numpy as np\nfrom shrinkcube import *\n\n@estimator("bayes_rate")\ndef mine(s, r, guess):\n'


def failure(tmp_path, source, study="bayes_rate", **options):
    (tmp_path / "own.py").write_text(source)
    with pytest.raises(UsageError) as caught:
        risk_grid(study, "mine", plugins=[tmp_path / "own.py"], **options)
    return str(caught.value)


@pytest.mark.parametrize("replicates", [None, 5000])
@pytest.mark.parametrize(
    ("body", "line", "words"),
    [
        ("    x = np.sqrt(1.5 - guess)\n    return x * r / s", 6, ["is NaN", "truth_ratio=0.5"]),
        ("    x = 1\n    return np.where(s > 9, np.nan, s)", 7, ["is NaN", "s="]),
        ("    x = 1\n    return np.ones(3)", 7, ["wrong shape"]),
        ("    x = 1\n    return np.ravel(s * guess)", 7, ["wrong shape"]),
        ("    return s, r", 6, ["tuple"]),
        ("    x = s", 6, ["NoneType"]),
        ("    return s + 1j", 6, ["complex"]),
        ("    x = 1\n    return s / s.mean()", 7, ["element by element"]),
        ("    return np.random.rand() * s", 6, ["no random numbers"]),
        ("    if s > 3:\n        return guess\n    return r / s", 6, ["ValueError", "np.where"]),
        ("    import math\n    return math.exp(-s)", 7, ["TypeError", "NumPy's functions"]),
        ("    if r == 6:\n        raise KeyError('six')\n    return s", 7, ["KeyError", "r=6"]),
        ("    assert np.all(guess > 0.3)\n    return s", 6, ["AssertionError", "truth_ratio=4"]),
        ("    return helper(s)\n\ndef helper(x):\n    return x + missing", 9, ["NameError"]),
        ("    raise SystemExit(0)", 6, ["SystemExit"]),
    ],
)
def test_faults_in_the_function(tmp_path, body, line, words, replicates):
    message = failure(tmp_path, HEAD + body, replicates=replicates)
    for word in ["estimator mine", "r=", f"own.py, line {line}", *words]:
        assert word in message


@pytest.mark.parametrize("replicates", [None, 5000])
def test_changing_an_argument_in_place_spoils_nothing_else(tmp_path, replicates):
    results = []
    for body in (
        "    s += 1\n    guess *= 2\n    return guess * r / s",
        "    return 2 * guess * r / (s + 1)",
    ):
        (tmp_path / "own.py").write_text(HEAD + body)
        results.append(
            risk_grid("bayes_rate", "mine", plugins=[tmp_path / "own.py"], replicates=replicates, r=6)
        )
    assert results[0].efficiency.values == pytest.approx(results[1].efficiency.values)


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (HEAD + "    return (", ["own.py, line 6"]),
        ("import nothing_such\n", ["line 1", "ModuleNotFoundError"]),
        ("def mine(s):\n    return s\n", ["defines no estimator"]),
        (HEAD.replace("guess", "gues") + "    return s", ["line 4", "Did you mean 'guess'"]),
        (HEAD.replace("bayes_rate", "bayes_rat") + "    return s", ["Did you mean 'bayes_rate'"]),
        (HEAD.replace("mine", "mle") + "    return s", ["already uses that name"]),
        (HEAD.replace("guess", "mine") + "    return s", ["computed from itself"]),
        (HEAD.replace('("bayes_rate")', "") + "    return s", ["name the study"]),
        (HEAD.replace('")', '", factors=[Factor("k", 3)])') + "    return s", ["already has a factor k"]),
        (HEAD.replace('")', '", factors=[Factor("z", 3, "[0, 1]")])') + "    return s", ["line 4", "domain"]),
        (HEAD.replace('")', '", factors=[Factor("seed", 3)])') + "    return s", ["seed is taken"]),
        (HEAD.replace('")', '", jumps=[1, 2])') + "    return s", ["jumps must be a function"]),
        (HEAD.replace('")', '", jumps=lambda s: s)') + "    return s", ["cannot use s"]),
        (HEAD.replace('")', '", jumps=lambda r: r.nothing)') + "    return s", ["line 4", "AttributeError"]),
    ],
)
def test_faults_in_the_declaration(tmp_path, source, words):
    message = failure(tmp_path, source)
    for word in words:
        assert word in message


STUDY = """from shrinkcube import *
own = Study("own", factors=[Factor("r", [1, 2])], law={{"x": {law}}}, truth=lambda: {truth}, baseline="mine")
@estimator(own)
def mine(x):
    return x
"""


@pytest.mark.parametrize(
    ("law", "truth", "words"),
    [
        ("lambda r: Gamma(r - 1)", "1", ["r=1", "shape and scale above 0", "line 2"]),
        ("lambda r: r", "1", ["must be a law"]),
        ("Gamma(3)", "1", ["must be a function"]),
        ("lambda r: Gamma(r)", "0.0", ["truth"]),
    ],
)
def test_faults_in_a_new_study(tmp_path, law, truth, words):
    message = failure(tmp_path, STUDY.format(law=law, truth=truth), "own")
    for word in words:
        assert word in message
