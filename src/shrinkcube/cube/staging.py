"""Where a cube is built, and how it replaces the last one.

Chunks go to STUDY/.METHOD.work/FINGERPRINT/cube, each followed by its manifest in receipts/. Zarr's metadata is
written last, so no reader can open an unfinished cube. Once the root document exists, an interrupted
publishing is finished by the next run, and never undone.
"""

import json
import re
from dataclasses import dataclass, replace
from typing import Any

from shrinkcube.cube.format import CHECKSUMS, CUBE_FILE, FITS, METADATA
from shrinkcube.cube.store import LocalStore, Store
from shrinkcube.cube.stored import FILE_MANAGER_FILES, Damaged, NoCube, StoredCube
from shrinkcube.errors import RunError, UsageError

PLAN = "plan.json"
_DISOWNED = "afresh"


@dataclass(frozen=True)
class CubeLocation:
    """The place of one cube under a run's cubes folder."""

    cubes: Store
    study: str
    method: str

    @property
    def final(self) -> Store:
        return self.cubes.child(f"{self.study}/{self.method}.zarr")

    @property
    def work(self) -> Store:
        return self.cubes.child(f"{self.study}/.{self.method}.work")

    @property
    def fits(self) -> "CubeLocation":
        """The place of the study's stored fits."""
        return replace(self, method=FITS)

    @property
    def shelf(self) -> Store:
        return self.work.child("shelf")

    def stage(self, fingerprint: str) -> Store:
        return self.work.child(fingerprint[:16])

    def stages(self) -> list[Store]:
        return [self.work.child(name) for name in self.work.names() if re.fullmatch("[0-9a-f]{16}", name)]

    def finished(self) -> StoredCube | None:
        """The published cube, unless there is none or its root document is unusable."""
        try:
            return StoredCube(self.final)
        except (NoCube, Damaged):
            return None

    def holds(self, fingerprint: str, *, thorough: bool = False) -> bool:
        """Whether the published cube has this fingerprint, and all its files."""
        cube = self.finished()
        return bool(cube and cube.attrs["fingerprint"] == fingerprint and not cube.faults(thorough=thorough))

    def disown(self) -> None:
        """Reuse nothing that is here. The published cube stays in place until another replaces it."""
        self.work.remove()
        self.work.write(_DISOWNED, b"")

    @property
    def is_disowned(self) -> bool:
        return self.work.get(_DISOWNED) is not None

    def progress(self, fingerprint: str | None = None) -> tuple[int, int] | None:
        """Chunks done and planned in the stage with this fingerprint, or else in the furthest one."""
        found = []
        for stage in [self.stage(fingerprint)] if fingerprint else self.stages():
            if plan := read_json(stage, PLAN):
                found.append((len(stage.child("receipts").names()), plan["chunks"]))
        return max(found, default=None)

    def refuse_foreign(self) -> None:
        """Stop unless everything at the cube's place was written by this tool."""
        if isinstance(self.final, LocalStore):
            for path in (self.final.path, self.final.path.parent):
                if path.exists() and not path.is_dir():
                    raise UsageError(
                        f"{path} is a file where a cube belongs; move it, or choose another --out"
                    )
        keys = [key for key in self.final.sizes() if key.rpartition("/")[2] not in FILE_MANAGER_FILES]
        foreign = [key for key in keys if not CUBE_FILE.fullmatch(key)]
        if cube := self.finished():
            # Somebody may have added a Zarr group of their own.
            folders = {"", *(key.rpartition("/")[0] for key in cube.contents)}
            foreign += [key for key in keys if key.rpartition("/")[0] not in folders]
        ours = cube or any(key.endswith(CHECKSUMS) for key in keys) or self._interrupted()
        if foreign or (keys and not ours):
            raise UsageError(
                f"{self.final} holds {sorted(foreign or keys)[0]}, which shrinkcube did not write and will not "
                "delete; move it, or choose another --out"
            )

    def _interrupted(self) -> list[Store]:
        """Stages that were complete, but not yet published."""
        return [stage for stage in self.stages() if stage.get(f"cube/{METADATA}")]

    def recover(self) -> bool:
        """Finish any publishing that was interrupted, and say whether there was some."""
        published = False
        for stage in self._interrupted():
            try:
                whole = not StoredCube(stage.child("cube")).faults()
            except (NoCube, Damaged):
                whole = False
            if whole:
                self.publish(stage)
                published = True
            else:
                stage.delete([f"cube/{METADATA}"])
        return published

    def publish(self, stage: Store) -> None:
        self.refuse_foreign()
        built, final = stage.child("cube"), self.final
        if isinstance(built, LocalStore) and isinstance(final, LocalStore):
            if final.path.exists() or final.path.is_symlink():
                built.child("../replaced").remove()
                final.path.rename(built.path.parent / "replaced")
            built.path.rename(final.path)
        else:
            _copy_over(built, final)
            stage.delete([f"cube/{METADATA}"])
        self.work.delete([_DISOWNED] if self.is_disowned else [])
        stage.remove()

    def remove_stages(self) -> None:
        """Drop what abandoned builds left, once a cube is published."""
        for stage in self.stages():
            stage.remove()
        self.drop_empty_work()

    def drop_empty_work(self) -> None:
        if not self.work.names():
            self.work.remove()


def _copy_over(built: Store, final: Store) -> None:
    """Publish a cube in a store that cannot rename. Metadata goes first and returns last, so no mixture opens."""

    def depth(key: str) -> int:
        return key.count("/") if key.endswith(METADATA) else 9

    old, new = final.sizes(), built.sizes()
    if METADATA not in new:
        raise RunError(f"{built} vanished during the run; run again")
    for level in (0, 1, 2, 9):
        final.delete([key for key in old if depth(key) == level])
    for level in (9, 2, 1, 0):
        final.each(lambda key: final.adopt(key, built, key), [key for key in new if depth(key) == level])


def read_json(folder: Store, key: str) -> Any:
    """A small record, or None if it is missing or torn."""
    data = folder.get(key)
    try:
        return json.loads(data or b"")
    except ValueError:
        return None
