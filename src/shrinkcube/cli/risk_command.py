import json
import math
import sys
from typing import Annotated

from typer import Option

from shrinkcube.cli.arguments import CellLevels, Plugins, Seed, StudyName, count_of, option
from shrinkcube.errors import UsageError
from shrinkcube.text.terminal import columns


def command(
    study: StudyName,
    estimator: str,
    factors: CellLevels = None,
    simulate: Annotated[str | None, option("REPLICATES", "Simulate, in place of integrating.")] = None,
    seed: Seed = 2011,
    plugin: Plugins = None,
    as_json: Annotated[bool, Option("--json", help="Print one object of measures.")] = False,
    workers: Annotated[
        int | None, Option(metavar="N", min=1, help="Share the study's fits among N processes.")
    ] = None,
) -> None:
    """Bias, mean squared error and efficiency in one cell.

    Add linex_a=A or entropy_q=Q for those losses. A factor with one default level may be left out.
    """

    from shrinkcube.api import bind
    from shrinkcube.cube.slicing import assignments
    from shrinkcube.fitting.memory import FitOptions
    from shrinkcube.risk.diagnostics import describe_cell
    from shrinkcube.risk.grid import losses_named_by, require_one_cell, resolve_levels
    from shrinkcube.risk.groups import conditions_of, variable_groups
    from shrinkcube.sweep.in_memory import compute_groups
    from shrinkcube.text.json_values import json_values

    found, name = bind(study, estimator, plugin or ())
    chosen = found.estimator(name)
    given = assignments(factors or ())
    levels, losses = resolve_levels(found, given), losses_named_by(given)
    replicates = None if simulate is None else count_of(simulate, "--simulate")
    if replicates is None and "exact" not in found.methods:
        raise UsageError(f"{study} has no exact method; add --simulate 100000")
    used = dict.fromkeys(dim for group in variable_groups(found, name, "exact", losses) for dim in group.dims)
    require_one_cell(levels, used)
    fitting = FitOptions(workers, isolated=True)
    computed = compute_groups(
        found, name, levels, replicates=replicates, seed=seed, losses=losses, fitting=fitting
    )
    values = {key: float(x.item()) for _, result in computed for key, x in result.values.items()}
    reasons = {key: sorted(why) for _, result in computed for key, why in result.reasons.items()}
    notes = dict.fromkeys(why for key, x in values.items() if math.isnan(x) for why in reasons.get(key, ()))
    remarks = [f"Note: {note}." for note in notes]
    if chosen.oracle or any(levels[factor] == (level,) for factor, level in chosen.oracle_levels.items()):
        remarks.append("An oracle: it needs the unknown truth.")
    if events := dict.fromkeys(text for group, _ in computed for text in conditions_of(found, group)):
        remarks.append(f"Means are conditional on {' and '.join(events)}.")
    warned = {text for _, result in computed for text in result.warnings}
    remarks += [f"Warning: {text}." for text in (*sorted(warned), *computed[0][1].fit_messages)]
    if as_json:
        print(json.dumps(json_values(values)))
        for remark in remarks:
            print(remark, file=sys.stderr)
        return
    rows = []
    for key, value in values.items():
        if any(key in group.measures for group, _ in computed):
            error_of = values.get(f"{key}_mcse")
            spread = "" if error_of is None or not math.isfinite(value) else f" ± {error_of:.2g}"
            text = (
                "undefined" if math.isnan(value) else f"{value:.10g}" if error_of is None else f"{value:.6g}"
            )
            rows.append([f"  {key}", text + spread.replace("± nan", "(no standard error)")])
    method = "exact" if replicates is None else f"{replicates:,} replicates, seed {seed}"
    print(f"{study} {name} ({method}) at {describe_cell({dim: levels[dim] for dim in used})}")
    print("\n".join([columns(rows), f"Efficiency is against {found.baseline}; above 1 is better.", *remarks]))
