import json
import sys
from typing import Annotated

from typer import Option

from shrinkcube.cli.arguments import CellLevels, Plugins, Seed, StudyName, count_of, option
from shrinkcube.cli.terminal import printable
from shrinkcube.text.terminal import columns


def command(
    study: StudyName,
    simulate: Annotated[str, option("REPLICATES", "How many replicates the simulation had.")],
    factors: CellLevels = None,
    replicate: Annotated[list[int] | None, option("N", "Its number, from 0; repeat it for several.")] = None,
    worst: Annotated[str | None, option("ESTIMATOR", "Find the replicates of its greatest loss.")] = None,
    top: Annotated[int, Option(metavar="N", help="With --worst: how many.")] = 5,
    measure: Annotated[
        str | None, option("NAME", "With --worst: rank by this, not by the study's loss.")
    ] = None,
    seed: Seed = 2011,
    plugin: Plugins = None,
    results: Annotated[
        str | None, option("PATH", "Read the stored fits of this results folder or archive.")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print a list with an object a replicate.")] = False,
) -> None:
    """Draw single replicates of one simulated cell again: their statistics and every estimate.

    \b
    shrinkcube replay bayes_rate r=4 truth_ratio=1 k=0.5 c=3 --simulate 100000 --replicate 17
    shrinkcube replay bayes_rate r=4 --simulate 100000 --worst mle
    """

    from shrinkcube.api import bind_study, chosen_replicates
    from shrinkcube.cube.slicing import assignments
    from shrinkcube.fitting.memory import FitOptions
    from shrinkcube.risk.diagnostics import describe_cell
    from shrinkcube.sweep.replay import stored_fits
    from shrinkcube.text.json_values import json_values

    replicates, given = count_of(simulate, "--simulate"), assignments(factors or ())
    bound = bind_study(study, plugin or ())
    fitting = FitOptions(isolated=True, earlier=stored_fits(results, bound, plugin or (), seed))
    found = chosen_replicates(bound, given, replicate, worst, top, measure, replicates, seed, fitting)
    notes = [f"{name} is left out: give {' and '.join(needs)}." for name, needs in found.left_out.items()]
    rows = [
        {
            "replicate": number,
            "in_event": bool(found.in_event[row]),
            **({} if found.losses is None else {"loss": float(found.losses[row])}),
            "values": {name: x[row].tolist() for name, x in found.values.items()},
            **({"messages": found.messages[row]} if found.messages[row] else {}),
        }
        for row, number in enumerate(found.numbers)
    ]
    if as_json:
        print(json.dumps(json_values(rows)))
        for note in notes:
            print(note, file=sys.stderr)
        return
    print(f"{study} ({replicates:,} replicates, seed {seed}) at {describe_cell(found.cell)}")
    for row, number in enumerate(found.numbers):
        loss = "" if found.losses is None else f", loss {found.losses[row]:.6g}"
        outside = "" if found.in_event[row] else ", outside the study's event, so it does not count"
        print(f"\nreplicate {number}{loss}{outside}")
        print(columns([[f"  {name}", _text(x[row].ravel().tolist())] for name, x in found.values.items()]))
        for message in found.messages[row]:
            print(*map(printable, message.split("\n")), sep="\n")
    if notes:
        print("", *notes, sep="\n")


def _text(numbers: list[float]) -> str:
    more = f" ... ({len(numbers):,} in all; --json has them)" if len(numbers) > 50 else ""
    return " ".join("none" if x != x else f"{x:.10g}" for x in numbers[:50]) + more
