"""Tell a reader when a cube, a table or a figure is not that of its results folder's config."""

from contextlib import suppress

from shrinkcube.cube.archived import ZipStore
from shrinkcube.cube.changes import config_changes, plugin_changes
from shrinkcube.cube.ledger import finished_files, read_ledger
from shrinkcube.cube.manifest import manifest_file
from shrinkcube.cube.plugin_files import plugins_of_run
from shrinkcube.cube.runs import OtherCube, Run, current_cube, enclosing_results, open_run
from shrinkcube.cube.staging import read_json
from shrinkcube.cube.store import Store
from shrinkcube.cube.stored import FILE_MANAGER_FILES, StoredCube
from shrinkcube.errors import RunError, UsageError

# The config, cubes and plug-ins of a run that was refused before it began, until another run begins.
REFUSED = ".state/refused.json"
_MADE = ("tables", "figures", "audit", "checks")


def stale_warning(run: Run, study: str, method: str) -> str | None:
    """Why this cube may not be what the last run asked for, if there is a reason."""
    cube = run.stored(study, method)
    if run.files == cube.folder and (out := enclosing_results(cube.folder)):
        with suppress(UsageError, RunError):
            run = open_run(out)
        if (study, method) not in run.cube_keys:
            return f"{cube.folder} was left by an earlier config; the last run in {out} has no such cube"
    if isinstance(run.files, ZipStore) or run.files == cube.folder or not run.is_recorded:
        return None
    what = f"the {method} cube of {study} in {run.cubes if run.is_stores_copy else run.files}"
    if isinstance(refused := read_json(run.files, REFUSED), dict):
        with suppress(LookupError, TypeError):
            if refused["cubes"][study][method] != cube.attrs["fingerprint"]:
                changes = _changes(cube, refused["config"], refused["plugins"], refused["reads"])
                return f"{what} is of an earlier config, since the last run was refused: {changes}"
    ledger = read_ledger(run.files)
    unfinished = ledger is not None and f"sweep/{study}.{method}" in ledger.unfinished
    cause = "its last run did not finish" if unfinished else "another run has replaced it in the store"
    try:
        current_cube(run, study, method)
    except OtherCube:
        plugins = plugins_of_run(run.files, run.config)
        changes = _changes(
            cube, run.config, {x.name: x.source for x in plugins}, {x.name: x.record() for x in plugins}
        )
        return f"{what} is of another config, since {cause}: {changes}. The same `shrinkcube run` brings it up to date"
    manifest = read_json(run.files, manifest_file(study, method))
    if unfinished or (isinstance(manifest, dict) and manifest.get("digest") != cube.attrs["digest"]):
        return f"{what} may be out of date, since {cause}. The same `shrinkcube run` checks it"
    return None


def _changes(cube: StoredCube, config: dict, sources: dict, records: dict) -> str:
    found = [*config_changes(cube, config)]
    with suppress(LookupError, TypeError, AttributeError):
        found += plugin_changes(cube, sources, records)
    return "; ".join(found) or "the code, its libraries or the fits differ"


def leftovers(files: Store) -> str | None:
    """A sentence that names the tables, figures and report which the present config has not made."""
    if (current := finished_files(files)) is None:
        return None
    present = [f"{folder}/{key}" for folder in _MADE for key in files.child(folder).sizes()]
    present += [name for name in ("report.html",) if name in files.names()]
    left = sorted(x for x in present if x not in current and x.rpartition("/")[2] not in FILE_MANAGER_FILES)
    if not left:
        return None
    # A folder stands for its files if it has no others.
    kept = {path.rpartition("/")[0] for path in current}
    names = list(
        dict.fromkeys(x if (own := x.rpartition("/")[0]) in (*kept, "") else f"{own}/" for x in left)
    )
    more = f", and {len(names) - 30:,} more" if len(names) > 30 else ""
    return f"Not made by the present config, and so perhaps out of date, in {files}: {', '.join(names[:30])}{more}."
