"""What every registered estimator must do, the examples' included."""

import copy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from shrinkcube.catalog import with_plugins
from shrinkcube.modelling.plugins import Plugin
from shrinkcube.risk.exact.compute import exact_block
from shrinkcube.risk.grid import resolve_levels
from shrinkcube.risk.groups import variable_groups
from shrinkcube.risk.simulation.agreement import compare
from shrinkcube.risk.simulation.compute import simulated_block

EXAMPLES = sorted((Path(__file__).parents[2] / "docs" / "examples").glob("*.py"))
CATALOG = with_plugins(tuple(map(Plugin.read, EXAMPLES)))
# These tests call the engine, which comes after any fits. test_docs.py runs the example that has one.
UNFITTED = [name for name in CATALOG.names if not CATALOG.study(name).fits]
EVERY = [(name, each) for name in UNFITTED for each in CATALOG.study(name).estimators]
EXACT = [pair for pair in EVERY if "exact" in CATALOG.study(pair[0]).methods]


def small_grid(study):
    """The ends and the middle of the guess axis, and both ends of every other factor."""
    levels = resolve_levels(study, {})
    return {
        name: tuple(
            sorted({each[0], each[len(each) // 2] if name in study.guess_axes else each[0], each[-1]})
        )
        for name, each in levels.items()
    }


def block(study, group, levels):
    if "exact" in study.methods:
        return exact_block(study, group, levels)
    return simulated_block(study, group, levels, 5, 2000)


@pytest.mark.parametrize(("name", "estimator"), EVERY)
def test_measures_are_coherent_and_every_nan_has_a_reason(name, estimator):
    study = CATALOG.study(name)
    assert study.estimator(estimator).doc
    levels = small_grid(study)
    for group in variable_groups(study, estimator, study.methods[0]):
        result = block(study, group, levels)
        for variable, values in result.values.items():
            assert values.shape == tuple(len(levels[dim]) for dim in group.dims)
            assert np.isfinite(values).any()
            assert np.isnan(values).any() == bool(result.reasons.get(variable))
        if "rel_mse" in group.measures:
            assert not (result.values["rel_bias"] ** 2 > result.values["rel_mse"] * (1 + 1e-9)).any()


@pytest.mark.slow
@pytest.mark.parametrize(("name", "estimator"), EVERY)
def test_a_cell_keeps_its_value_in_any_grid(name, estimator):
    study = CATALOG.study(name)
    levels = small_grid(study)
    last = {dim: each[-1:] for dim, each in levels.items()}
    for group in variable_groups(study, estimator, "simulated"):
        for compute in (block, lambda *what: simulated_block(*what, 5, 5000)):
            whole, alone = compute(study, group, levels), compute(study, group, last)
            for measure in group.measures:
                np.testing.assert_allclose(
                    whole.values[measure].flat[-1], alone.values[measure], 1e-10, 1e-13
                )


@pytest.mark.slow
@pytest.mark.parametrize(("name", "estimator"), EXACT)
def test_simulation_agrees_with_the_exact_route_under_every_loss(name, estimator):
    study = CATALOG.study(name)
    levels = small_grid(study)
    for group in variable_groups(study, estimator, "simulated", ["linex", "entropy"]):
        exact, simulated = exact_block(study, group, levels), simulated_block(study, group, levels, 3, 10_000)
        assert compare(study, group, levels, exact.values, simulated.values, 10_000, 1e-9).failures == []


@pytest.mark.parametrize(
    ("name", "estimator"), [p for p in EXACT if CATALOG.study(p[0]).estimator(p[1]).closed]
)
def test_a_closed_form_agrees_with_the_general_route(name, estimator):
    study = CATALOG.study(name)
    without = copy.copy(study)
    without.estimators = {key: replace(each, closed=None) for key, each in study.estimators.items()}
    rng = np.random.default_rng(8)
    group = variable_groups(study, estimator, "exact")[0]
    for _ in range(6):
        levels = {}
        for dim in group.dims:
            factor = study.factors[dim]
            drawn = list(rng.choice(factor.levels, 2))
            if not factor.choices:
                moved = drawn[1] * rng.lognormal(0, 1) + rng.uniform(0, 0.1)
                moved = int(moved) if factor.integer else float(moved)
                drawn[1] = moved if factor.allows(moved) else drawn[1]
            levels[dim] = tuple(sorted(set(drawn)))
        closed, general = (exact_block(each, group, levels).values for each in (study, without))
        for measure in group.measures:
            np.testing.assert_allclose(closed[measure], general[measure], rtol=1e-9, atol=1e-12)
