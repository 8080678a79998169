"""`shrinkcube plan`: the failures that a test needs, with a guess and without."""

import json
from pathlib import Path
from typing import Annotated

import typer

from shrinkcube.cli.arguments import GuessMean, GuessRate, GuessReliability, GuessShape, option


def command(
    quantity: Annotated[
        str | None,
        typer.Argument(
            metavar="QUANTITY",
            help="mean, rate, reliability or shape. A guess implies it.",
            show_default=False,
        ),
    ] = None,
    within: Annotated[
        float | None, option("F", "The truth may be up to F times above or below the guess.")
    ] = None,
    error: Annotated[
        str | None, option("SHARE", "The worst root mean squared error to accept, such as 25% or 0.25.")
    ] = None,
    units: Annotated[int | None, option("N", "Units on test. With a guess, adds the test's length.")] = None,
    guess_mean: GuessMean = None,
    guess_rate: GuessRate = None,
    guess_reliability: GuessReliability = None,
    guess_shape: GuessShape = None,
    at: Annotated[float | None, option("TIME", "Mission time of the reliability.")] = None,
    plot: Annotated[
        Path | None,
        option("IMAGE", "Draw the worst error against the failures to a .png, .pdf or .svg file."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Learn how many failures a test needs, with a guess and without.

    \b
    shrinkcube plan mean --within 1.5 --error 25%
    shrinkcube plan --guess-mean 1000 --within 1.5 --error 25% --units 20
    """
    flags = {name: value for name, value in locals().items() if name not in ("quantity", "as_json")}
    from shrinkcube.lifedata.planning import plan

    answer = plan(quantity, **flags)
    print(json.dumps(answer.to_dict(), indent=2, allow_nan=False) if as_json else answer)
