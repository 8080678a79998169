"""`shrinkcube estimate`: estimates from the user's failure times, and whether to shrink them."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from shrinkcube.cli.arguments import GuessMean, GuessRate, GuessReliability, GuessShape, option


def command(
    file: Annotated[
        Path | None,
        typer.Argument(
            metavar="FILE",
            help="Lives, a life table or a failure log: CSV, TSV, spaced columns or .xlsx; "
            "up to 200 MB and 5,000,000 lines.",
            show_default=False,
        ),
    ] = None,
    guess_mean: GuessMean = None,
    guess_rate: GuessRate = None,
    guess_reliability: GuessReliability = None,
    guess_shape: GuessShape = None,
    guess_scale: Annotated[float | None, option("TIME", "Guessed Weibull scale, with --shape.")] = None,
    at: Annotated[float | None, option("TIME", "Mission time at which to estimate reliability.")] = None,
    b_life: Annotated[float | None, option("P", "Estimate the age by which P % have failed.")] = None,
    within: Annotated[
        float | None,
        option(
            "F",
            "The truth may be up to F times above or below the guess. If absent, no range is relied on.",
        ),
    ] = None,
    min_gain: Annotated[
        float | None,
        option("G", "The least gain that the safe estimate must keep, however wrong the guess. Default 1."),
    ] = None,
    model: Annotated[
        str | None, option("NAME", "exponential, two-parameter or weibull. Default: as the guess implies.")
    ] = None,
    shape: Annotated[float | None, option("B", "Fit a Weibull whose shape is known to be B.")] = None,
    units: Annotated[int | None, option("N", "Units on test, when only the failures are listed.")] = None,
    stopped_at: Annotated[
        float | None, option("TIME", "When the test ended, if by the clock and not at the last failure.")
    ] = None,
    confidence: Annotated[float, option("LEVEL", "Level of the intervals. Default 0.95.")] = 0.95,
    one_sided: Annotated[
        bool,
        typer.Option(
            "--one-sided", help="Give lower bounds in place of intervals; for a rate, an upper one."
        ),
    ] = False,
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
    failed_by: Annotated[
        list[str] | None, option("VALUE", "The state that means found failed by that time, or none.")
    ] = None,
    failure_mode: Annotated[
        list[str] | None,
        option("NAME", "Fit this mode, with the others as survivors. Repeat it for several."),
    ] = None,
    where: Annotated[
        list[str] | None, option("COLUMN=VALUE", "Use only these rows. Repeat it for more values or columns.")
    ] = None,
    by: Annotated[str | None, option("COLUMN", "Answer for each group, side by side.")] = None,
    pool: Annotated[
        bool, typer.Option("--pool", help="With --by: shrink each group's failure rate toward the others'.")
    ] = False,
    as_of: Annotated[str | None, option("DATE", "When the units still running were last seen.")] = None,
    date_order: Annotated[
        str | None, option("ORDER", "dmy, mdy or ymd, where the dates leave it open.")
    ] = None,
    layout: Annotated[
        str | None,
        option(
            "KIND",
            "Where the file leaves it open: lives, intervals, meter, life-table, inspections, side-by-side, "
            "repairs or exposures.",
        ),
    ] = None,
    time_column: Annotated[str | None, option("COLUMN", "Heading, or number from 1, of the times.")] = None,
    start_column: Annotated[
        str | None,
        option("COLUMN", "The same for start dates, first meter readings or lower bounds, or none."),
    ] = None,
    entry_column: Annotated[
        str | None, option("COLUMN", "The same for the ages from which units were watched, or none.")
    ] = None,
    status_column: Annotated[str | None, option("COLUMN", "The same for the states, or none.")] = None,
    count_column: Annotated[str | None, option("COLUMN", "The same for units per row, or none.")] = None,
    survivor_column: Annotated[
        str | None, option("COLUMN", "The same for the survivors' own column of counts or times, or none.")
    ] = None,
    system_column: Annotated[
        str | None, option("COLUMN", "The same for the systems in repair histories, or none.")
    ] = None,
    time_unit_column: Annotated[
        str | None, option("COLUMN", "The same for each row's unit of time, or none.")
    ] = None,
    decimal: Annotated[str | None, option("MARK", "point or comma, where the file leaves it open.")] = None,
    sheet: Annotated[str | None, option("NAME", "The worksheet, where several hold numbers.")] = None,
    plot: Annotated[
        Path | None, option("IMAGE", "Draw the trade-off, or pooled rates, to a .png, .pdf or .svg file.")
    ] = None,
    probability_plot: Annotated[
        Path | None, option("IMAGE", "Draw the data and the fits on Weibull paper, to such a file.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Estimate from your failure times, and learn whether shrinking toward a guess is worth it.

    \b
    shrinkcube estimate pumps.csv --guess-mean 1000 --within 1.5
    shrinkcube estimate pumps.csv --guess-shape 1 2
    shrinkcube estimate log.xlsx --as-of 2025-06-30 --by Supplier --probability-plot paper.png
    shrinkcube estimate --first-stage 10 500 4 --second-stage 10 500 --guess-mean 1000 --at 100
    """
    flags = {name: value for name, value in locals().items() if name not in ("file", "as_json")}
    from shrinkcube.lifedata.answer import estimate

    answer = estimate(file, **flags)
    text = json.dumps(answer.to_dict(), indent=2, allow_nan=False) if as_json else str(answer)
    # A heading from the file may hold letters that the terminal's encoding lacks.
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "replace").decode(encoding))
