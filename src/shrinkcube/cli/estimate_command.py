"""`shrinkcube estimate`: estimates from the user's failure times, and whether to shrink them."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from shrinkcube.cli.arguments import option


def command(
    file: Annotated[
        Path | None,
        typer.Argument(
            metavar="FILE",
            help="Times, with states and counts if any: CSV, TSV, spaced columns or .xlsx; "
            "up to 200 MB and 5,000,000 lines.",
            show_default=False,
        ),
    ] = None,
    guess_mean: Annotated[float | None, option("TIME", "Guessed mean life.")] = None,
    guess_rate: Annotated[float | None, option("RATE", "Guessed failures per unit of time.")] = None,
    guess_reliability: Annotated[float | None, option("R", "Guessed chance of surviving to --at.")] = None,
    guess_shape: Annotated[
        tuple[float, float] | None, option("LOW HIGH", "Guessed interval for the Weibull shape.")
    ] = None,
    at: Annotated[float | None, option("TIME", "Mission time at which to estimate reliability.")] = None,
    within: Annotated[
        float | None,
        option(
            "F",
            "The truth may be up to F times above or below the guess. If absent, one is assumed.",
        ),
    ] = None,
    min_gain: Annotated[
        float | None,
        option("G", "The least gain that the safe estimate must keep, however wrong the guess. Default 1."),
    ] = None,
    model: Annotated[
        str | None, option("NAME", "exponential, two-parameter or weibull. Default: as the guess implies.")
    ] = None,
    units: Annotated[int | None, option("N", "Units on test, when only the failures are listed.")] = None,
    stopped_at: Annotated[
        float | None, option("TIME", "When the test ended, if by the clock and not at the last failure.")
    ] = None,
    confidence: Annotated[float, option("LEVEL", "Level of the intervals. Default 0.95.")] = 0.95,
    first_stage: Annotated[
        tuple[int, float, int] | None,
        option("UNITS TIME FAILURES", "In place of FILE: stage one of a test with replacement."),
    ] = None,
    second_stage: Annotated[
        tuple[int, float] | None, option("UNITS TIME", "The planned second stage. Default: like the first.")
    ] = None,
    second_failures: Annotated[int | None, option("N", "Failures in the second stage, once run.")] = None,
    failed: Annotated[
        list[str] | None, option("VALUE", "The state that means a failure. Repeat it for several.")
    ] = None,
    time_column: Annotated[str | None, option("COLUMN", "Heading, or number from 1, of the times.")] = None,
    status_column: Annotated[str | None, option("COLUMN", "The same for the states, or none.")] = None,
    count_column: Annotated[str | None, option("COLUMN", "The same for units per row, or none.")] = None,
    decimal: Annotated[str | None, option("MARK", "point or comma, where the file leaves it open.")] = None,
    sheet: Annotated[str | None, option("NAME", "The worksheet, where several hold numbers.")] = None,
    plot: Annotated[Path | None, option("IMAGE", "Draw the trade-off to a .png, .pdf or .svg file.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Estimate from your failure times, and learn whether shrinking toward a guess is worth it.

    \b
    shrinkcube estimate pumps.csv --guess-mean 1000 --within 1.5
    shrinkcube estimate pumps.csv --guess-shape 1 2
    shrinkcube estimate --first-stage 10 500 4 --second-stage 10 500 --guess-mean 1000 --at 100
    """
    from shrinkcube.lifedata.answer import estimate

    answer = estimate(
        file,
        guess_mean=guess_mean,
        guess_rate=guess_rate,
        guess_reliability=guess_reliability,
        guess_shape=guess_shape,
        at=at,
        within=within,
        min_gain=min_gain,
        model=model,
        units=units,
        stopped_at=stopped_at,
        confidence=confidence,
        first_stage=first_stage,
        second_stage=second_stage,
        second_failures=second_failures,
        failed=failed,
        time_column=time_column,
        status_column=status_column,
        count_column=count_column,
        decimal=decimal,
        sheet=sheet,
        plot=plot,
    )
    text = json.dumps(answer.to_dict(), indent=2, allow_nan=False) if as_json else str(answer)
    # A heading from the file may hold letters that the terminal's encoding lacks.
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "replace").decode(encoding))
