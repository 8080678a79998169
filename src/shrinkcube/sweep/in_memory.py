"""Risk over a grid, computed in this process and laid out like a group of a cube."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from shrinkcube.cube.kinds import BIAS, EFFICIENCY, OTHER, RISK, STANDARD_ERROR
from shrinkcube.fitting.memory import FitOptions, fitted_in_memory
from shrinkcube.modelling.factor import Levels
from shrinkcube.modelling.study import Study
from shrinkcube.risk.block import BlockResult
from shrinkcube.risk.diagnostics import few_warnings
from shrinkcube.risk.grid import (
    DEFAULT_SEED,
    check_losses,
    compute_block,
    factors_of,
    losses_named_by,
    requested_groups,
    resolve_levels,
)
from shrinkcube.risk.groups import VariableGroup, conditions_of, formulas_of, regrouped
from shrinkcube.risk.measures import mean_named

if TYPE_CHECKING:
    import xarray as xr


def compute_groups(
    study: Study,
    estimator: str,
    levels: Levels,
    *,
    replicates: int | None = None,
    seed: int = DEFAULT_SEED,
    losses: Sequence[str] = (),
    fitting: FitOptions | None = None,
) -> list[tuple[VariableGroup, BlockResult]]:
    groups = requested_groups(study, estimator, levels, replicates, seed, losses)
    if replicates is None:
        return [(group, compute_block(study, group, levels, None, 0)) for group in groups]
    names = {name for group in groups for name in formulas_of(study, group)}
    computed = []
    with fitted_in_memory(study, names, levels, int(seed), int(replicates), fitting) as fitted:
        for group in groups:
            result = compute_block(
                fitted.study, regrouped(fitted.study, group), levels, int(replicates), int(seed)
            )
            computed.append((group, result))
        computed[0][1].fit_messages = fitted.remarks()
    return computed


def risk_dataset(
    study: Study,
    name: str,
    levels: Mapping[str, Any],
    *,
    replicates: int | None = None,
    seed: int = DEFAULT_SEED,
    losses: Sequence[str] = (),
    fitting: FitOptions | None = None,
) -> "xr.Dataset":
    """The measures of the estimator `name`: exact, or simulated if `replicates` is given."""
    from shrinkcube.cube.netcdf import Dataset

    grid = resolve_levels(study, levels)
    losses = [*check_losses(losses), *losses_named_by(levels)]
    computed = compute_groups(
        study, name, grid, replicates=replicates, seed=seed, losses=losses, fitting=fitting
    )
    variables = {
        variable: (
            group.dims,
            values,
            notes(study, group, variable, result.reasons.get(variable, ()), result.warnings),
        )
        for group, result in computed
        for variable, values in result.values.items()
    }
    dims = dict.fromkeys(dim for group, _ in computed for dim in group.dims)
    coords = {
        dim: (
            dim,
            np.array(grid[dim], dtype=object if factor.is_text else None),
            {"long_name": factor.doc or dim},
        )
        for dim, factor in factors_of(study).items()
        if dim in dims
    }
    attrs = group_attributes(
        study, [group for group, _ in computed], "exact" if replicates is None else "simulated"
    )
    if replicates is None:
        attrs["error_estimate"] = max(result.error for _, result in computed)
    else:
        attrs |= {"replicates": int(replicates), "seed": int(seed)}
    if messages := computed[0][1].fit_messages:
        attrs["fit_messages"] = messages
    return Dataset(variables, coords, attrs)


def notes(
    study: Study, group: VariableGroup, name: str, reasons: Iterable[str], warned: Iterable[str]
) -> dict[str, Any]:
    """A variable's attributes that explain its values."""
    declared = study.estimators[group.estimator].measures.get(name)
    optional = {
        "description": declared and declared.doc,
        "warnings": few_warnings(warned),
        "given": conditions_of(study, group),
    }
    return {"nan_reasons": sorted(reasons), **{name: texts for name, texts in optional.items() if texts}}


def group_attributes(study: Study, groups: Sequence[VariableGroup], method: str) -> dict[str, Any]:
    """What a reader needs to label and interpret one estimator's measures, given all their variable groups."""
    estimator = study.estimator(groups[0].estimator)
    return {
        "study": study.name,
        "method": method,
        "estimator": estimator.name,
        "description": estimator.doc,
        "oracle": estimator.oracle,
        "oracle_levels": dict(estimator.oracle_levels),
        "plugin": estimator.plugin,
        "baseline": study.baseline,
        "guess_axes": list(study.guess_axes),
        **({"rows": study.variant.designs} if study.variant.rows else {}),
        "kinds": {name: _kind(study, group, name) for group in groups for name in group.variables(method)},
    }


def _kind(study: Study, group: VariableGroup, name: str) -> str:
    mean = mean_named(study, group.estimator, group.mean)
    if name not in group.measures:
        return STANDARD_ERROR
    if group.summary:
        return BIAS if name in ("bias", "median_bias") else RISK
    if name == mean.variable:
        return RISK if mean.efficiency else OTHER
    return EFFICIENCY if name == mean.efficiency else BIAS
