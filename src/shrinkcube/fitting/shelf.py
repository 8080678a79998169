"""The earlier results that a run can reuse: its published fits, and the pieces on its shelf.

The shelf is STUDY/.fits.work/shelf. It has a folder for each recipe, with the pieces of an unfinished run, and those
which a run with fewer replicates, cells or fits has set aside.
"""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass

from shrinkcube.cube.fits import StoredFit, StoredRows, stored_pieces
from shrinkcube.cube.rows import SavedRows, cell_key
from shrinkcube.cube.store import Store
from shrinkcube.cube.stored import Damaged, StoredCube
from shrinkcube.fitting.plan import PlannedFit
from shrinkcube.fitting.results import Pieces, add_pieces
from shrinkcube.fitting.schedule import Earlier

_PIECE = re.compile(r"([0-9a-f]{16})-\d+-\d+-[0-9a-f]{32}")


@dataclass
class Shelf(Earlier):
    """Without a `folder`, it only reads the published fits."""

    published: StoredCube | None
    recipes: Mapping[str, str]
    folder: Store | None = None

    def _marker(self, name: str) -> str:
        """The file that says that the published results of this fit no longer hold."""
        assert self.published
        return f"{self.recipes[name][:16]}/outdated-{self.published.attrs['digest'][:16]}"

    def published_pieces(self, name: str) -> list[StoredRows]:
        with suppress(Damaged):
            if self.published and name in self.published.estimators:
                fit = StoredFit(self.published, name)
                outdated = self.folder and self.folder.get(self._marker(name)) is not None
                if fit.attrs["recipe"] == self.recipes[name] and not outdated:
                    return list(stored_pieces(fit))
        return []

    def saved_pieces(self, name: str) -> Iterator[tuple[str, SavedRows]]:
        """Each piece on the shelf, with the key of its cell."""
        prefix = self.recipes[name][:16]
        for file in self.folder.child(prefix).names() if self.folder else ():
            if self.folder and (found := _PIECE.fullmatch(file)):
                yield found[1], SavedRows(self.folder, f"{prefix}/{file}")

    def pieces(self, fit: PlannedFit) -> Pieces:
        found: Pieces = {}
        for piece in self.published_pieces(fit.name):
            add_pieces(found, cell_key(piece.cell), [piece])
        for key, saved in self.saved_pieces(fit.name):
            add_pieces(found, key, [saved])
        return found

    def discard(self, fit: PlannedFit) -> None:
        if self.folder:
            if self.published:
                self.folder.write(self._marker(fit.name), b"")
            self.folder.delete([piece.key for _, piece in self.saved_pieces(fit.name)])
