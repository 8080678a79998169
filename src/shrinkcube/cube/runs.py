"""A run's results, opened for reading."""

import json
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from shrinkcube.cube import validity
from shrinkcube.cube.address import metered, place_at, store_at
from shrinkcube.cube.archived import (
    CONFIG,
    LAST_RUN,
    RECORD,
    STAMP,
    UnpackedStore,
    ZipStore,
    check_stamp,
    read_manifest,
)
from shrinkcube.cube.bucket import BucketStore
from shrinkcube.cube.consolidated import INDEX, read_index
from shrinkcube.cube.fetching import without_secrets
from shrinkcube.cube.fits import values_digest
from shrinkcube.cube.format import FITS, METADATA
from shrinkcube.cube.staging import CubeLocation
from shrinkcube.cube.store import LocalStore, Store
from shrinkcube.cube.stored import MISSING, NoCube, StoredCube
from shrinkcube.errors import RunError, UsageError, unknown_name
from shrinkcube.studies import RESERVED_STUDIES

if TYPE_CHECKING:
    import xarray as xr


# A place with more folders than this is unlikely to be a store, and would be slow to list.
_MOST_LISTED = 1000


@dataclass
class Run:
    """A run's results. `files` holds the tables, figures and provenance; `cubes` holds STUDY/METHOD.zarr."""

    files: Store
    cubes: Store
    config: dict[str, Any]
    # The fingerprint that each cube has once the run is finished, by study and method.
    expected: dict[str, dict[str, str]]
    # Likewise of each study's stored fits.
    fits: dict[str, str] = field(default_factory=dict)
    _stored: dict[tuple[str, str], StoredCube] = field(default_factory=dict, repr=False)
    # False for a store that holds cubes alone. They may be of several runs, so the config only lists them.
    is_recorded: bool = True

    @property
    def is_stores_copy(self) -> bool:
        """Whether it was opened by its store, and not by a results folder or an archive."""
        return self.files == self.cubes.child(LAST_RUN)

    def require_record(self) -> "Run":
        if not self.is_recorded:
            raise UsageError(
                f"{self.cubes} holds cubes, but not the config and records of their run. Name its results folder, "
                "or run its config again with this --store, which adds them"
            )
        return self

    @property
    def studies(self) -> list[str]:
        return list(self.config["studies"])

    def methods(self, study: str) -> list[str]:
        return list(self.config["studies"].get(study, {}).get("methods", ()))

    def estimators(self, study: str) -> list[str]:
        return list(self.config["studies"].get(study, {}).get("estimators", ()))

    @property
    def cube_keys(self) -> list[tuple[str, str]]:
        """The study and method of each cube."""
        return [(study, method) for study in self.studies for method in self.methods(study)]

    @property
    def store_keys(self) -> list[tuple[str, str]]:
        """The `cube_keys`, with a study's stored fits ahead of its cubes."""
        return [
            (x, method)
            for x in self.studies
            for method in ([FITS] if x in self.fits else []) + self.methods(x)
        ]

    def fingerprint(self, study: str, method: str) -> str:
        return self.fits[study] if method == FITS else self.expected[study][method]

    def config_file(self) -> bytes:
        """The bytes of CONFIG."""
        return (json.dumps(self.config, ensure_ascii=False) + "\n").encode()

    def record(self, store: str | None) -> bytes:
        """The bytes of RECORD."""
        found = {"cubes": self.expected, **({FITS: self.fits} if self.fits else {}), "store": store}
        return (json.dumps(found, indent=1) + "\n").encode()

    def location(self, study: str, method: str) -> CubeLocation:
        return CubeLocation(self.cubes, study, method)

    def stored(self, study: str, method: str) -> StoredCube:
        if (study, method) not in self._stored:
            self._stored[study, method] = StoredCube(self.location(study, method).final)
        return self._stored[study, method]

    def attrs(self, study: str, method: str) -> dict[str, Any]:
        return self.stored(study, method).attrs

    def is_plugin_study(self, study: str) -> bool:
        """Whether a plug-in defines the study, which may bear the name of a built-in one."""
        if study in RESERVED_STUDIES:
            return False
        cube = self.stored(study, self.methods(study)[0])
        if "plugin_study" in cube.attrs:
            return bool(cube.attrs["plugin_study"])
        return all(cube.attributes(name)["plugin"] for name in cube.estimators)

    @property
    def own_studies(self) -> list[str]:
        """The studies that are not as a paper has them: a plug-in's, and those with another baseline or with rows."""
        return [
            x for x in self.studies if is_redesigned(self.config["studies"][x]) or self.is_plugin_study(x)
        ]

    def cube(self, study: str, method: str, estimator: str) -> "xr.Dataset | None":
        """One estimator's measures, read lazily; None if the run has none."""
        from shrinkcube.cube.dataset import open_group

        if method not in self.methods(study) or estimator not in self.estimators(study):
            return None
        return open_group(self.stored(study, method), estimator)


def is_redesigned(asked: dict[str, Any]) -> bool:
    return "baseline" in asked or "rows" in asked


def open_run(location: str | Path) -> Run:
    """Open the run in a results folder, a store or an archive."""
    return run_in(place_at(location))


def run_in(files: Store) -> Run:
    if isinstance(files, ZipStore):
        return archived_run(files)
    if files.get(STAMP):
        check_stamp(files)
        return archived_run(UnpackedStore(files, read_manifest(files)) if files.is_remote else files)
    if run := recorded_run(files) or recorded_run(files.child(LAST_RUN), files):
        return run if files.lists else checked(run)
    if out := enclosing_results(files.child("study/method")):
        return open_run(out)
    if run := _listed_run(files):
        return run
    lacks = "holds no run" if files.names() or not files.lists else "does not exist or is empty"
    raise UsageError(
        f"{files} {lacks}; name the --out folder or the --store of `shrinkcube run`, or an archive"
    )


def recorded_run(files: Store, cubes: Store | None = None) -> Run | None:
    """The run whose provenance is in `files`, if any. Its cubes are where that says, unless `cubes` is given."""
    if (config := files.get(CONFIG)) is None or (record := files.get(RECORD, expected=True)) is None:
        return None
    try:
        found = json.loads(record)
        cubes = cubes or _cubes_of(files, found)
        asked = json.loads(config)
        asked |= {"studies": asked.get("studies", {})}
        return Run(files, cubes, asked, found["cubes"], dict(found.get(FITS, {})))
    except UsageError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError):
        raise UsageError(f"{files}/provenance is damaged; `shrinkcube run` writes it again") from None


def _cubes_of(files: Store, record: dict[str, Any]) -> Store:
    """Where a results folder's cubes are. One at a URL may be a stranger's, so it leads no further than its bucket."""
    store, own = record["store"], files.child("cubes")
    if not store:
        return own
    bucket = "/".join(files.url.split("/")[:3]) + "/" if isinstance(files, BucketStore) else None
    if isinstance(files, LocalStore) or (bucket and f"{store}/".startswith(bucket) and "/.." not in store):
        return metered(store_at(store))
    roots = (f"{study}/{x}.zarr/{METADATA}" for study, methods in record["cubes"].items() for x in methods)
    if own.get(next(roots, METADATA)):
        return own
    raise UsageError(
        f"{files} says that its cubes are in {str(store)[:200]!r}, and results at a URL are not followed to "
        "another place; give the address of that store, or of an archive"
    )


def published_cubes(store: Store) -> list[tuple[str, str]]:
    """The study and method of each cube and each store of fits that a listing shows, or else the index."""
    if not store.lists:
        paths = (read_index(store, METADATA) or {"attributes": {INDEX: {}}})["attributes"][INDEX]
        studies = list(dict.fromkeys(path.partition("/")[0] for path in paths))[:_MOST_LISTED]
        return [
            (study, x) for study in studies for x in (*validity.METHODS, FITS) if f"{study}/{x}.zarr" in paths
        ]
    studies = [name for name in store.names() if validity.is_name(name)][:_MOST_LISTED]
    listings = zip(studies, store.each(lambda study: store.child(study).names(), studies), strict=True)
    return [
        (study, x) for study, names in listings for x in (*validity.METHODS, FITS) if f"{x}.zarr" in names
    ]


def _listed_run(store: Store) -> Run | None:
    """The cubes of a store that has no record of its run, which the first releases did not keep there."""
    run = Run(store.child(LAST_RUN), store, {"studies": {}}, {}, is_recorded=False)
    for study, method in published_cubes(store):
        with suppress(NoCube):
            cube = run.stored(study, method)
            if method != FITS:
                run.expected.setdefault(study, {})[method] = cube.attrs["fingerprint"]
                asked = (
                    cube.asked | run.config["studies"].get(study, {}) | {"methods": list(run.expected[study])}
                )
                run.config = (
                    cube.attrs["config"] | run.config | {"studies": run.config["studies"] | {study: asked}}
                )
            elif "simulated" in run.methods(study):
                run.fits[study] = cube.attrs["fingerprint"]
    return run if run.studies else None


def read_record(files: Store, key: str) -> dict[str, Any]:
    """A JSON object that a run or an archive must hold."""
    try:
        data = files.read(key)
    except FileNotFoundError:
        raise RunError(f"{files}/{key} {MISSING}") from None
    try:
        found = json.loads(data)
    except (ValueError, RecursionError):
        found = None
    if not isinstance(found, dict):
        raise RunError(f"{files}/{key} is damaged: it is not a JSON object")
    return found


def checked(run: Run) -> Run:
    """The run, if its provenance has the right shape."""
    try:
        validity.check_config(run.config)
    except ValueError as error:
        raise RunError(f"{run.files}/{CONFIG} is damaged: it {error}") from None
    try:
        cubes = {(study, method) for study, own in run.expected.items() for method, _ in own.items()}
        cubes |= {(study, "simulated") for study, _ in run.fits.items()}
    except AttributeError:
        cubes = set()
    if cubes != set(run.cube_keys):
        raise RunError(f"{run.files}/{RECORD} is damaged: it lists other cubes than the config")
    return run


def archived_run(files: Store) -> Run:
    """The run in an archive, zipped or unpacked. Its cubes are its own, whatever its record says."""
    config, record = read_record(files, CONFIG), read_record(files, RECORD)
    return checked(Run(files, files.child("cubes"), config, record.get("cubes", {}), record.get(FITS, {})))


def current_cube(run: Run, study: str, method: str) -> StoredCube:
    """The cube that the run's config describes, never one left by an earlier config."""
    cube = run.stored(study, method)
    if not run.is_recorded:
        return cube
    asked, own = run.config["studies"][study], cube.asked
    same = (cube.attrs["study"], cube.attrs["method"]) == (study, method)
    same = same and cube.attrs["fingerprint"] == run.fingerprint(study, method)
    same = same and (method == FITS or all(own[key] == asked[key] for key in ("estimators", "losses")))
    same = same and all(levels == asked["grid"].get(dim) for dim, levels in own["grid"].items())
    if same and method != "exact":
        same = cube.attrs["seed"] == run.config["seed"]
        same = same and (own["replicates"] == asked["replicates"] or "precision" in asked)
    if same and FITS in cube.attrs and (fits := run.location(study, FITS).finished()):
        # Fits that were made again need not be those that the cube was computed from.
        same = fits.attrs["fingerprint"] != run.fits.get(study) or values_digest(fits) == cube.attrs[FITS]
    if not same:
        unfinished = "the run is unfinished, and the same `shrinkcube run` carries on"
        cure = "get another copy" if isinstance(run.files, ZipStore | UnpackedStore) else unfinished
        raise OtherCube(f"{cube.folder} is not the cube of {CONFIG}; {cure}")
    return cube


class OtherCube(RunError):
    """A sound cube, but not the one that its run describes."""


def is_cube(folder: Store) -> bool:
    if isinstance(folder, ZipStore):
        return False
    return str(folder).endswith(".zarr") or bool(folder.get(METADATA) and not read_index(folder, METADATA))


def enclosing_results(folder: Store) -> Path | None:
    """The results folder that a cube at OUT/cubes/STUDY/METHOD.zarr belongs to."""
    if not isinstance(folder, LocalStore):
        return None
    parents = folder.path.resolve().parents
    inside = len(parents) > 2 and parents[1].name == "cubes" and (parents[2] / RECORD).is_file()
    return parents[2] if inside else None


def run_of_cube(folder: Store) -> Run:
    """A lone cube, as a run of one study and method."""
    cube = StoredCube(folder)
    study, method = cube.attrs["study"], cube.attrs["method"]
    if method == FITS:
        raise UsageError(
            f"{folder} holds fits, not risks; name its results folder, or use `shrinkcube export`"
        )
    expected = {study: {method: cube.attrs["fingerprint"]}}
    return Run(folder, folder, cube.attrs["config"], expected, _stored={(study, method): cube})


def open_results(location: str | Path) -> Run:
    """Open a results folder, an archive, or a lone cube as a run of one."""
    folder = place_at(location)
    return run_of_cube(folder) if is_cube(folder) else run_in(folder)


def locate_cube(
    location: str | Path, study: str | None = None, method: str | None = None
) -> tuple[Run, str, str]:
    """The cube meant by a store, or by a results folder or an archive with a study and a method."""
    run, location = open_results(location), without_secrets(location)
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


def locate_fits(location: str | Path, study: str | None = None) -> StoredCube:
    """The stored fits meant by a store, or by a results folder or an archive with a study."""
    folder, location = place_at(location), without_secrets(location)
    if is_cube(folder):
        cube = StoredCube(folder)
        if cube.attrs["method"] != FITS or study not in (None, cube.attrs["study"]):
            raise UsageError(
                f"{location} holds no fits{f' of {study}' if study else ''}; name a results folder"
            )
        return cube
    run = checked(run_in(folder))
    if not run.fits:
        raise UsageError(f"{location} holds no fits; a run stores those of a study that takes whole samples")
    if study is None and len(run.fits) > 1:
        raise UsageError(
            f"{location} holds the fits of several studies; name one (--study): {', '.join(run.fits)}"
        )
    if (study := study or next(iter(run.fits))) not in run.fits:
        raise UsageError(f"{location}: " + unknown_name("study with fits", study, run.fits))
    return current_cube(run, study, FITS)
