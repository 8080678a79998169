import json
import re
import zipfile

import pytest

from shrinkcube.sweep import plan as planning

PLUGIN = """
from shrinkcube import estimator

@estimator("bayes_rate")
def mine({arguments}):
    return {formula}
"""


@pytest.fixture
def with_formula(make_run):
    def make(formula, arguments="mle, guess", seed=1, **study):
        asked = make_run.rate | {"estimators": ["mine"], "replicates": 20_000} | study
        source = PLUGIN.format(formula=formula, arguments=arguments)
        return make_run(plugin=source, studies={"bayes_rate": asked}, seed=seed)

    return make


def row(said, method):
    """Shared, identical and moved."""
    return [
        int(x) for x in re.search(rf"^bayes_rate +{method} +(\d+) +(\d+) +(\d+)", said, re.MULTILINE).groups()
    ]


def test_a_run_equals_its_archive_and_its_own_cube(results, archive, command):
    said = command("diff", results, archive).out
    assert "Config: the same.\nVersions: the same." in said
    assert row(said, "exact") == [3 * (2 + 20), 66, 0]
    assert row(command("diff", results / "cubes/bayes_rate/simulated.zarr", archive).out, "simulated") == [
        132,
        132,
        0,
    ]


def test_only_shared_cells_are_compared_however_they_are_chunked(results, make_run, command, monkeypatch):
    monkeypatch.setattr(planning, "CHUNK_CELLS", 3)
    grid = {"r": [3, 6, 9], "k": [0.1, 0.5], "truth_ratio": [0.2, 1, 3]}
    other = make_run(
        studies={"bayes_rate": make_run.rate | {"grid": grid, "estimators": ["thompson", "bayes"]}}
    )
    said = command("diff", results, other).out
    assert "studies.bayes_rate.grid.r: only A has 4; only B has 3, 9" in said
    assert "studies.bayes_rate.estimators: only A has mle; only B has bayes" in said
    assert row(said, "exact")[::2] == [3 * 2, 0]
    assert "None of the 18 shared values moved beyond rounding." in said


def test_a_damaged_chunk_never_passes_for_the_same(results, archive, command):
    (results / "cubes/bayes_rate/exact.zarr/mle/rel_mse/c.0").write_bytes(b"spoilt")
    assert "mle/rel_mse/c.0 does not match" in command("diff", archive, results, status=1).err


def test_no_shared_cell_is_not_agreement(results, make_run, command):
    other = make_run(studies={"bayes_rate": make_run.rate | {"grid": {"r": 9}}})
    done = command("diff", results, other, status=2)
    assert "only B has 9" in done.out
    assert "share no cell" in done.err


def test_versions_and_revisions_are_compared(archive, repack, command):
    with zipfile.ZipFile(archive) as opened:
        software = json.loads(opened.read("provenance/software.json"))
    older = software | {"revision": "abc", "packages": software["packages"] | {"scipy": "1.0"}}
    copy = repack(
        archive,
        lambda files: files.update({"provenance/software.json": json.dumps(older).encode()}),
        forge=True,
    )
    said = command("diff", copy, archive).out
    assert f"scipy: 1.0 -> {software['packages']['scipy']}" in said
    assert "revision: abc -> " in said


@pytest.mark.parametrize(("seed", "replicates"), [(1, 200), (2, 20), (3, 50_000), (2011, 300)])
def test_other_draws_move_nothing(results, make_run, command, seed, replicates):
    other = make_run(seed=seed, studies={"bayes_rate": make_run.rate | {"replicates": replicates}})
    said = command("diff", results, other).out
    shared, identical, moved = row(said, "simulated")
    assert (shared, moved) == (66, 0)
    assert identical < 10
    assert "beyond rounding or Monte Carlo error" in said


def test_a_rare_event_that_one_sample_misses_moves_nothing(with_formula, command):
    formula = "guess + 100 * (mle > 4)"
    few = with_formula(formula, methods=["simulated"], replicates=50, grid={"r": 6})
    many = with_formula(formula, methods=["simulated"], replicates=100_000, grid={"r": 6}, seed=2)
    assert row(command("diff", few, many).out, "simulated")[2] == 0


def test_rounding_is_told_from_a_small_change(with_formula, command):
    first = with_formula("(mle + guess) / 2")
    said = command("diff", first, with_formula("(mle + guess) / 2 * (1 + 1e-13)")).out
    assert row(said, "exact")[1] < 30
    said = command(
        "diff", first, with_formula("(mle + guess) / 2 * (1 + 1e-5 * (r == 6))", "mle, guess, r"), status=1
    ).out
    assert "plugins.mine.py: source" in said
    assert row(said, "exact")[2] == 15
    assert row(said, "simulated")[2] >= 15
    assert re.search(r"bayes_rate exact mine rel_mse: 5 of 10, most at r=6, truth_ratio=", said)


def test_a_real_change_shows_through_other_draws(with_formula, command):
    said = command(
        "diff", with_formula("(mle + guess) / 2"), with_formula("(mle + guess) / 1.9", seed=2), status=1
    ).out
    assert row(said, "simulated")[2] >= 10


def test_a_value_is_compared_at_every_level_of_a_factor_it_lacked(with_formula, command):
    first = with_formula("(mle + guess) / 2", methods=["exact"])
    second = with_formula("k * mle + (1 - k) * guess", "mle, guess, k", methods=["exact"])
    for pair in ((first, second), (second, first)):
        said = command("diff", *pair, status=1).out
        assert row(said, "exact")[::2] == [60, 30]
        assert "k=0.5" not in said


def test_a_value_that_turns_infinite_has_moved(with_formula, command):
    first, second = (with_formula(formula, methods=["exact"], grid={"r": 3}) for formula in ("mle", "mle**2"))
    assert "-> inf" in command("diff", first, second, status=1).out
