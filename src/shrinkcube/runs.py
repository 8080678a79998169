"""A run's results, opened for reading."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from shrinkcube.cube.folder import Folder, LocalFolder, folder_at
from shrinkcube.cube.staging import Site
from shrinkcube.cube.stored import NoCube, StoredCube
from shrinkcube.errors import UsageError, unknown_name

if TYPE_CHECKING:
    import xarray as xr

CONFIG = "provenance/config.json"
# {"cubes": {study: {method: fingerprint}}, "store": the cubes' URL, or null for the folder cubes/}
RECORD = "provenance/run.json"


@dataclass
class Run:
    """`files` holds the tables, figures and provenance; `cubes` holds STUDY/METHOD.zarr."""

    files: Folder
    cubes: Folder
    config: dict[str, Any]
    # The fingerprint that each cube has once the run is finished, by study and method.
    expected: dict[str, dict[str, str]]
    _stored: dict[tuple[str, str], StoredCube] = field(default_factory=dict, repr=False)

    @property
    def studies(self) -> list[str]:
        return list(self.config["studies"])

    def methods(self, study: str) -> list[str]:
        return list(self.config["studies"].get(study, {}).get("methods", ()))

    def estimators(self, study: str) -> list[str]:
        return list(self.config["studies"].get(study, {}).get("estimators", ()))

    def site(self, study: str, method: str) -> Site:
        return Site(self.cubes, study, method)

    def stored(self, study: str, method: str) -> StoredCube:
        if (study, method) not in self._stored:
            self._stored[study, method] = StoredCube(self.site(study, method).final)
        return self._stored[study, method]

    def attrs(self, study: str, method: str) -> dict[str, Any]:
        return self.stored(study, method).attrs

    def cube(self, study: str, method: str, estimator: str) -> "xr.Dataset | None":
        """One estimator's measures, read lazily; None if the run has none."""
        from shrinkcube.cube.dataset import open_group

        if method not in self.methods(study) or estimator not in self.estimators(study):
            return None
        return open_group(self.stored(study, method), estimator)


def open_run(location: str | Path) -> Run:
    """A results folder, or an archive."""
    files = folder_at(location)
    if isinstance(files, LocalFolder) and files.path.is_file():
        from shrinkcube.archive.reading import open_archive

        return open_archive(files.path)
    if files.get("archive.json"):
        from shrinkcube.archive.reading import open_unpacked

        return open_unpacked(files)
    config, record = files.get(CONFIG), files.get(RECORD)
    if config is None or record is None:
        lacks = "holds no run" if files.names() else "does not exist or is empty"
        raise UsageError(f"{location} {lacks}; name the --out folder of `shrinkcube run`, or an archive")
    try:
        found = json.loads(record)
        cubes = folder_at(found["store"]) if found["store"] else files.child("cubes")
        return Run(files, cubes, {"studies": {}} | json.loads(config), found["cubes"])
    except (json.JSONDecodeError, UnicodeError, KeyError, TypeError):
        raise UsageError(f"{files}/provenance is damaged; `shrinkcube run` writes it again") from None


def run_of_cube(folder: Folder) -> Run:
    """A lone cube, as a run of one study and method."""
    cube = StoredCube(folder)
    study, method = cube.attrs["study"], cube.attrs["method"]
    expected = {study: {method: cube.attrs["fingerprint"]}}
    return Run(folder, folder, cube.attrs["config"], expected, {(study, method): cube})


def locate_cube(
    location: str | Path, study: str | None = None, method: str | None = None
) -> tuple[Run, str, str]:
    """The cube meant by a store, or by a results folder or an archive with a study and a method."""
    folder = folder_at(location)
    is_cube = str(folder).endswith(".zarr") or folder.get("zarr.json")
    run = run_of_cube(folder) if is_cube else open_run(location)
    if study is None:
        if len(run.studies) > 1:
            raise UsageError(
                f"{location} holds several studies; name one (--study): {', '.join(run.studies)}"
            )
        study = run.studies[0]
    if study not in run.studies:
        raise UsageError(f"{location}: " + unknown_name("study", study, run.studies))
    method = method or run.methods(study)[0]
    if method not in run.methods(study):
        raise NoCube(f"{location}, {study}: " + unknown_name("method", method, run.methods(study)))
    return run, study, method


def open_cube(
    location: str | Path, estimator: str, *, study: str | None = None, method: str | None = None
) -> "xr.Dataset":
    """One estimator's measures from a cube, a results folder or an archive. Values are read when used.

    Every chunk is checked as it is read. `study` may be left out where there is one; `method` defaults to exact.
    """
    from shrinkcube.cube.dataset import open_group

    run, study, method = locate_cube(location, study, method)
    return open_group(run.stored(study, method), estimator)
