"""Check what is asked for over a grid, and compute one group of its variables by either method."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from shrinkcube.errors import UsageError, unknown_name
from shrinkcube.laws.base import Array
from shrinkcube.levels import level_list
from shrinkcube.modelling.factor import Factor, Levels
from shrinkcube.modelling.study import Study
from shrinkcube.risk.block import BlockResult
from shrinkcube.risk.exact.compute import exact_block
from shrinkcube.risk.groups import VariableGroup, variable_groups
from shrinkcube.risk.measures import EXTRA_LOSSES, LOSS_FACTORS
from shrinkcube.risk.simulation.compute import MAX_REPLICATES, simulated_block
from shrinkcube.risk.summaries import summary_block

DEFAULT_SEED = 2011
MAX_CELLS_IN_MEMORY = 50_000_000


def factors_of(study: Study) -> dict[str, Factor]:
    return {**study.factors, **LOSS_FACTORS}


def resolve_levels(study: Study, given: Mapping[str, Any]) -> Levels:
    """The levels of every factor: those given, checked and sorted, and the defaults for the rest."""
    factors = factors_of(study)
    levels = {name: factor.levels for name, factor in factors.items()}
    for name, spec in given.items():
        if name not in factors:
            raise UsageError(f"{study.name}: " + unknown_name("factor", name, factors))
        try:
            levels[name] = factors[name].parse(spec)
        except UsageError as error:
            raise UsageError(f"{name}: {error}") from None
    return levels


def check_losses(losses: Sequence[str]) -> tuple[str, ...]:
    """The further losses asked for, in a fixed order. Squared error is always computed."""
    asked = [losses] if isinstance(losses, str) else list(losses)
    for name in asked:
        if name != "squared" and name not in EXTRA_LOSSES:
            raise UsageError(unknown_name("loss", name, EXTRA_LOSSES))
    return tuple(name for name in EXTRA_LOSSES if name in asked)


def losses_named_by(factors: Iterable[str]) -> list[str]:
    """The losses whose factors are among these, since giving the factor of a loss asks for that loss."""
    return [name for name, loss in EXTRA_LOSSES.items() if loss.factor and loss.factor.name in factors]


def require_one_cell(levels: Levels, factors: Iterable[str]) -> None:
    if several := [name for name in dict.fromkeys(factors) if len(levels[name]) > 1]:
        needs = "; ".join(f"{name}=VALUE (such as {level_list(levels[name][:3])})" for name in several)
        raise UsageError(f"one cell needs one level of each factor. Give {needs}")


def check_simulation(replicates: int | None, seed: int) -> None:
    if replicates is not None and not (2 <= replicates <= MAX_REPLICATES and replicates == int(replicates)):
        raise UsageError(f"replicates must be a whole number from 2 to {MAX_REPLICATES:,}, not {replicates}")
    if seed != int(seed) or seed < 0:
        raise UsageError(f"the seed must be a whole number from 0, not {seed}")


def compute_block(
    study: Study,
    group: VariableGroup,
    levels: Levels,
    replicates: int | None,
    seed: int,
    compiled: bool | None = None,
    sums: Array | None = None,
) -> BlockResult:
    """A variable group over a block of cells. The last two arguments are those of `simulated_block`."""

    def means(group: VariableGroup) -> BlockResult:
        if replicates is None:
            return exact_block(study, group, levels)
        return simulated_block(study, group, levels, seed, replicates, compiled, sums)

    return summary_block(study, group, levels, replicates, seed, means) if group.summary else means(group)


def requested_groups(
    study: Study, estimator: str, levels: Levels, replicates: int | None, seed: int, losses: Sequence[str]
) -> list[VariableGroup]:
    """The estimator's variable groups, if they can be computed so in memory."""
    study.estimator(estimator)
    method = "exact" if replicates is None else "simulated"
    if method not in study.methods:
        remedy = "give a number of replicates" if replicates is None else "leave out the replicates"
        raise UsageError(f"{study.name} has no {method} method; {remedy}")
    check_simulation(replicates, seed)
    groups = variable_groups(study, estimator, method, check_losses(losses))
    cells = max(math.prod(len(levels[name]) for name in group.dims) for group in groups)
    if cells > MAX_CELLS_IN_MEMORY:
        raise UsageError(
            f"{cells:,} cells is past the limit of {MAX_CELLS_IN_MEMORY:,} in memory; "
            "give fewer levels, or sweep the grid with `shrinkcube run`"
        )
    return groups
