import sys
from functools import partial
from pathlib import Path
from typing import Annotated

from shrinkcube.cli.arguments import Cube, Estimators, Method, Selection, Study, check_target, names, option
from shrinkcube.cli.terminal import plain_errors
from shrinkcube.text.terminal import counted


def command(
    cube: Cube,
    levels: Selection = None,
    study: Study = None,
    method: Method = None,
    estimator: Estimators = None,
    measure: Annotated[
        list[str] | None, option("NAME", "A variable; repeat it for several. Default: all.")
    ] = None,
    to: Annotated[
        Path | None, option("FILE", "A .csv or .parquet file. Default: CSV on standard output.")
    ] = None,
) -> None:
    """Write a slice of a cube as tidy CSV or Parquet: a row for each estimator and cell.

    With --method fits, it writes a study's stored fits: a row for each cell and replicate. --estimator then chooses
    fits, and --measure their results.

    \b
    shrinkcube export study.zip --study bayes_rate --estimator bayes r=4,6 --to bayes.csv
    """
    from shrinkcube.archive.export import SPREADSHEET_ROWS, FitTable, count_rows, write_slice
    from shrinkcube.cube.fetching import without_secrets
    from shrinkcube.cube.format import FITS
    from shrinkcube.cube.runs import current_cube, locate_cube, locate_fits
    from shrinkcube.cube.slicing import choose_slice
    from shrinkcube.files import streaming, user_file

    if to:
        check_target(to, (".csv", ".parquet"))
    with plain_errors():
        if method == FITS or (method is None and without_secrets(cube).rstrip("/").endswith(f"{FITS}.zarr")):
            table = FitTable(locate_fits(cube, study), levels or [], names(estimator), names(measure))
            rows, write = table.rows, table.write
        else:
            located = locate_cube(cube, study, method)
            current_cube(*located)
            chosen = choose_slice(*located, levels or [], names(estimator), names(measure))
            rows, write = count_rows(chosen), partial(write_slice, chosen)
        if to is None:
            write("csv", sys.stdout.buffer)
            return
        kind = to.suffix.lower()[1:]
        with user_file(to, "--to") as target, streaming(target) as file:
            write(kind, file)
    print(f"Wrote {to}: {counted(rows, 'row')}.")
    if kind == "csv" and rows > SPREADSHEET_ROWS:
        print(
            f"A spreadsheet shows only the first {SPREADSHEET_ROWS:,}; choose levels, as in r=4.",
            file=sys.stderr,
        )
