"""Make the tables, figures, audit and report again from finished cubes. No cell is computed, no plug-in run."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from shrinkcube.cube.runs import Run, checked, current_cube, open_run
from shrinkcube.cube.store import LocalStore
from shrinkcube.errors import RunError, UsageError
from shrinkcube.papers import papers_of
from shrinkcube.papers.draw import draw_paper
from shrinkcube.papers.merge import merge_audit
from shrinkcube.papers.tabulate import tabulate_paper
from shrinkcube.report.page import write_report
from shrinkcube.report.study_figures import draw_study


@dataclass(frozen=True)
class Rebuilt:
    files: list[str]
    # Those of them that the source also holds, and those that it holds with other bytes.
    compared: int
    changed: list[str]


def rebuild(location: str, out: Path, progress: Callable[[str], None]) -> Rebuilt:
    """Write the files of the run at `location` to `out`, which must be new or empty. A failure writes nothing."""
    run = checked(open_run(location).require_record())
    for study, method in run.cube_keys:
        current_cube(run, study, method)
    target = out.expanduser().resolve()
    try:
        if target.exists() and (not target.is_dir() or any(target.iterdir())):
            raise UsageError(
                f"{out} already holds something, which is left alone; give --out a new or empty folder"
            )
        home = target if target.exists() else target.parent
        home.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(dir=home, prefix=".shrinkcube-") as scratch:
            built = LocalStore(Path(scratch))
            names = sorted(path.relative_to(scratch).as_posix() for path in present(run, built, progress))
            earlier = [(name, data == built.read(name)) for name in names if (data := run.files.get(name))]
            target.mkdir(exist_ok=True)
            for name in built.names():
                os.rename(built.path / name, target / name)
    except OSError as error:
        raise RunError(f"cannot write {out}: {error.strerror}; choose another folder with --out") from None
    return Rebuilt(names, len(earlier), [name for name, same in earlier if not same])


def present(run: Run, out: LocalStore, progress: Callable[[str], None]) -> list[Path]:
    """Write the run's tables, figures, audit and report to `out`, and give their paths."""
    for study in (study for study in run.studies if len(run.methods(study)) > 1):
        # A cross-check draws afresh, which is a sweep's work, so the run's own is kept.
        if (check := run.files.get(f"checks/{study}.json", expected=True)) is None:
            raise RunError(f"{run.files} has no checks/{study}.json; the same `shrinkcube run` finishes it")
        out.write(f"checks/{study}.json", check)
    papers = papers_of(run.studies, run.own_studies)
    written = []
    try:
        for paper in papers:
            progress(f"paper {paper}")
            written += tabulate_paper(run, paper, out.path) + draw_paper(run, paper, out.path)
        for study in run.studies:
            progress(f"pictures {study}")
            written += draw_study(run, study, out.path)
        return [*written, *merge_audit(papers, out.path), *write_report(run, out.path)]
    except (UsageError, RunError, OSError):
        raise
    except Exception as error:
        # Sound checksums do not make a stranger's attributes sensible.
        raise RunError(
            f"{run.files} holds results that this shrinkcube cannot present ({error!r})"
        ) from error
