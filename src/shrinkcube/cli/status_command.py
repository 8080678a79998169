from typing import Annotated

from typer import Argument


def command(folder: Annotated[str, Argument(metavar="[DIR]", help="A results folder.")] = "results") -> None:
    """Show how far each cube has come, without reading its data."""
    from pathlib import Path

    from shrinkcube.cube.stored import Damaged
    from shrinkcube.pipeline.lock import is_held
    from shrinkcube.runs import open_run
    from shrinkcube.text import columns, size_text

    run = open_run(folder)
    rows = [["study", "method", "cells", "disk", "state"]]
    for study, methods in run.expected.items():
        for method, fingerprint in methods.items():
            site = run.site(study, method)
            cube, begun, cells = site.finished(), site.progress(fingerprint), ""
            if cube and cube.attrs["fingerprint"] == fingerprint:
                try:
                    state, cells = "finished", f"{cube.cells():,}"
                    whole = not cube.faults(thorough=False)
                except Damaged:
                    whole = False
                state = state if whole else "damaged; run `shrinkcube verify`"
            else:
                state = (
                    f"{begun[0]:,} of {begun[1]:,} chunks ({begun[0] / begun[1]:.0%})"
                    if begun
                    else "not started"
                )
                state += "; the earlier cube is still in place" * bool(cube)
            size = sum(site.final.sizes().values()) + sum(site.work.sizes().values())
            rows.append([study, method, cells, size_text(size) if size else "", state])
    print(columns(rows, right=(2, 3)))
    if is_held(Path(folder)):
        print("\nA run is in progress.")
    elif any(row[-1] != "finished" for row in rows[1:]):
        print("\nNo run is in progress; the same `shrinkcube run` carries on.")
