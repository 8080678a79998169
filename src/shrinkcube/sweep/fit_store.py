"""Build a study's store of fits: fit what is missing, join the pieces into chunks, and publish them."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from typing import Any

from shrinkcube.catalog import plugin_study
from shrinkcube.cluster.dispatch import Mapper, in_this_process
from shrinkcube.cube.changes import AFRESH, UNSEEN, config_changes, input_changes
from shrinkcube.cube.fits import (
    NOTES,
    StoredFit,
    StoredRows,
    array_dims,
    chunk_arrays,
    note_array,
    stored_pieces,
)
from shrinkcube.cube.format import chunk_key, digest, encode, to_json
from shrinkcube.cube.rows import INPUTS, Cell, Piece, SavedRows, cell_key
from shrinkcube.cube.staging import PLAN, CubeLocation
from shrinkcube.cube.store import Store
from shrinkcube.cube.stored import Damaged, StoredCube
from shrinkcube.files import reporting_writes
from shrinkcube.fitting.calls import Work
from shrinkcube.fitting.messages import Message, commonest, messages_of
from shrinkcube.fitting.plan import PlannedFit, fit_of, is_defined
from shrinkcube.fitting.results import Fitted
from shrinkcube.fitting.schedule import Fitting, Progress, still_holds
from shrinkcube.fitting.shelf import Shelf
from shrinkcube.fitting.task import FitTask, Setting, close_child
from shrinkcube.levels import in_rows
from shrinkcube.risk.streams import BLOCK, spans
from shrinkcube.sweep.finalise import CubeFiles, provenance
from shrinkcube.sweep.fingerprint import worker_code
from shrinkcube.sweep.fit_plan import MOST_VALUES, FitsPlan
from shrinkcube.sweep.task import begin_task

# Stored results are reused only if this many come out the same again.
_RECHECKED = 8


@dataclass
class FitCounts:
    """The samples by where their results came from, in all and for each fit; and why any were fitted again."""

    computed: int = 0
    reused: int = 0
    by_fit: dict[str, tuple[int, int]] = field(default_factory=dict)
    reasons: dict[str, list[str]] = field(default_factory=dict)


@dataclass(frozen=True)
class _Joining:
    fitted: Fitted
    cell: Cell
    index: tuple[int, ...]
    shapes: dict[str, tuple[int, ...]]
    stage: Store
    prepare: Callable[[], None]


def build_fits(
    plan: FitsPlan,
    location: CubeLocation,
    mapper: Mapper = in_this_process,
    progress: Callable[[Progress], None] = lambda _: None,
    *,
    afresh: bool = False,
    recheck: bool = True,
) -> FitCounts:
    """Bring the fits at `location` up to date, reusing none if `afresh`. The caller keeps other writers away."""
    with reporting_writes(location.final):
        location.refuse_foreign()
        location.recover()
        if afresh:
            location.disown()
        old, disowned = location.finished(), location.is_disowned
        # Now, since the earlier store is about to be replaced.
        reasons = {x.name: _reasons(plan, old, x.name) for x in plan.fits if old and x.name in old.estimators}
        try:
            done = _build(
                plan,
                location,
                Shelf(None if disowned else old, plan.recipes, location.shelf),
                mapper,
                progress,
                _RECHECKED if recheck else 0,
            )
        finally:
            close_child()
        _clear_shelf(plan, location)
        location.remove_stages()
    counts = FitCounts(sum(x.computed for x in done.values()), sum(x.reused for x in done.values()))
    for name, fitted in done.items():
        counts.by_fit[name] = fitted.computed, fitted.reused
        if fitted.computed and (why := [f"it {UNSEEN}"] if fitted.changed else reasons.get(name)):
            counts.reasons[name] = [AFRESH] if disowned else why
    return counts


def _reasons(plan: FitsPlan, old: StoredCube, name: str) -> list[str]:
    """Why samples of a stored fit may need fitting, should any."""
    found = list(config_changes(old, plan.config))
    with suppress(Damaged):
        before, now = old.attributes(name).get("ingredients", {}), plan.ingredients[name]
        found += input_changes(before, now)
        found += ["its code has changed"] if before.get("code") != now["code"] else []
    return found or ["its samples or other arguments have changed, or its stored results were damaged"]


def changed_fits(plan: FitsPlan, cube: StoredCube) -> list[str]:
    """The fits of this plan's own store that no longer give their results, in a few replicates."""
    stored = {name: StoredFit(cube, name) for name in cube.estimators}
    setting = Setting(
        partial(plugin_study, plan.plugins, plan.study.name, plan.study.variant), True, plan.fit_seconds
    )

    def task(fit: PlannedFit, cell: Cell, numbers: range, pieces: Sequence[Piece]) -> FitTask:
        upstream = {name: stored[name] for name in fit.needs if name in stored}
        return FitTask(
            setting,
            Work(fit, cell, numbers, plan.seed, cube.attrs["replicates"], upstream),
            "",
            0,
            tuple(pieces),
        )

    def holds(fit: PlannedFit) -> bool:
        defined = {cell_key(cell) for cell in fit.cells(plan.levels) if is_defined(plan.study, cell)}
        pieces = [(x.cell, x) for x in stored_pieces(stored[fit.name]) if cell_key(x.cell) in defined]
        return still_holds(pieces, partial(task, fit), in_this_process, _RECHECKED, same_arguments=True)

    try:
        return [fit.name for fit in plan.fits if fit.name in stored and not holds(fit)]
    finally:
        close_child()


def _build(
    plan: FitsPlan,
    location: CubeLocation,
    shelf: Shelf,
    mapper: Mapper,
    progress: Callable[[Progress], None],
    rechecked: int,
) -> dict[str, Fitted]:
    stage, noted = location.stage(plan.fingerprint), 0.0
    stage.child("cube").remove()
    stage.write(PLAN, to_json({"chunks": 0}))

    def report(now: Progress) -> None:
        nonlocal noted
        progress(now)
        if time.monotonic() > noted + 1:
            noted = time.monotonic()
            stage.write(PLAN, to_json({"chunks": 0, "fits": str(now._replace(seconds_left=None))}))

    prepare = partial(begin_task, worker_code(), stage)
    setting = Setting(
        partial(plugin_study, plan.plugins, plan.study.name, plan.study.variant),
        True,
        plan.fit_seconds,
        shelf.folder,
        prepare,
    )
    fitting = Fitting(
        setting, plan.levels, plan.seed, plan.replicates, MOST_VALUES, shelf, plan.recipes, mapper, report
    )
    fitting.rechecked = rechecked
    done, files = fitting.run(plan.fits), CubeFiles(stage)
    for fitted in done.values():
        _add_fit(plan, fitted, files, mapper, prepare)
    about = {"study": plan.study.name, "method": plan.method, "title": plan.study.title, **provenance(plan)}
    # Before the root document exists, since from then on a later run would finish the publishing.
    spare = [
        (piece, location.shelf, plan.recipes[name])
        for name in plan.recipes
        for needed in [_needed(plan, list(done), name)]
        for piece in shelf.published_pieces(name)
        if cell_key(piece.cell) not in needed or piece.stop > plan.replicates
    ]
    list(mapper(_set_aside, spare) if spare else ())
    files.finish(
        about | {"fingerprint": plan.fingerprint, "config": plan.config, "not_kept": fitting.not_kept}
    )
    location.publish(stage)
    return done


def _add_fit(
    plan: FitsPlan, fitted: Fitted, files: CubeFiles, mapper: Mapper, prepare: Callable[[], None]
) -> None:
    fit, cells = fitted.plan, list(fitted.plan.cells(plan.levels))
    layouts = [dict(sorted(fitted.layouts[cell_key(cell)].items())) for cell in cells]
    lengths: dict[str, list[int]] = {}
    for name, (_, *length) in (item for layout in layouts for item in layout.items()):
        lengths[name] = max(lengths.get(name, []), length)
    notes = [INPUTS] if fit.vectorised else NOTES
    lengths |= {note_array(fit.name, note): [] for note in notes}
    shapes = {name: (*[1] * len(fit.dims), min(BLOCK, plan.replicates), *x) for name, x in lengths.items()}
    sizes, blocks = [len(plan.levels[dim]) for dim in fit.dims], spans(plan.replicates, 1)[0]

    def tasks() -> Iterator[_Joining]:
        wanted = in_rows(plan.study.variant.designs, fit.dims)
        placed = zip(cells, product(*map(range, sizes)), strict=True)
        for (cell, index), block in product((pair for pair in placed if wanted(pair[0])), blocks):
            yield _Joining(
                fitted.only(cell, range(block * BLOCK, block * BLOCK + BLOCK)),
                cell,
                (*index, block),
                shapes,
                files.stage,
                prepare,
            )

    joined = sorted((task.index, found) for task, found in mapper(_join_chunk, tasks()))
    files.add_coordinates(fit.name, plan.study, {dim: plan.levels[dim] for dim in fit.dims})
    for name, shape in shapes.items():
        chunks = {chunk_key([*index, 0][: len(shape)]): written[name] for index, (written, _) in joined}
        kind = "string" if name in [note_array(fit.name, note) for note in notes[1:]] else "float64"
        whole, dims = (*sizes, plan.replicates, *lengths[name]), array_dims(fit.dims, name, shape)
        files.add_array(f"{fit.name}/{name}", dims, whole, shape, kind, {}, chunks)
    distinct = list({str(layout): layout for layout in layouts}.values())
    attributes = {
        "study": plan.study.name,
        "fit": fit.name,
        "description": fit_of(plan.study, fit.name).doc,
        "outputs": list(fit.outputs),
        "dims": list(fit.dims),
        "vectorised": fit.vectorised,
        "layouts": distinct,
        **({"cell_layouts": [distinct.index(layout) for layout in layouts]} if len(distinct) > 1 else {}),
        "samples": fitted.computed + fitted.reused,
        "messages": commonest(message for _, (_, messages) in joined for message in messages),
        "recipe": plan.recipes[fit.name],
        "ingredients": plan.ingredients[fit.name],
    }
    files.add_group(fit.name, attributes | provenance(plan))


def _join_chunk(task: _Joining) -> tuple[dict[str, list[Any]], list[Message]]:
    """Store one chunk of each of a fit's arrays. Gives their checksums and sizes, and the replicates' messages."""
    task.prepare()
    rows, name, written = task.fitted.rows(task.cell, task.index[-1]), task.fitted.plan.name, {}
    for array, values in chunk_arrays(name, rows, task.shapes).items():
        data = encode(values, values.shape)
        task.stage.write(f"cube/{name}/{array}/{chunk_key([*task.index, 0][: values.ndim])}", data)
        written[array] = [digest(data), len(data)]
    return written, messages_of(rows, task.cell)


def _set_aside(task: tuple[StoredRows, Store, str]) -> None:
    piece, shelf, recipe = task
    with suppress(Damaged):
        SavedRows.save(shelf, f"{recipe[:16]}/{cell_key(piece.cell)}", piece.load())


def _needed(plan: FitsPlan, stored: list[str], name: str) -> set[str]:
    """The keys of the cells in which the store holds this fit."""
    fits = [fit for fit in plan.fits if fit.name == name and name in stored]
    wanted = in_rows(plan.study.variant.designs, fits[0].dims if fits else ())
    return {cell_key(cell) for fit in fits for cell in filter(wanted, fit.cells(plan.levels))}


def _clear_shelf(plan: FitsPlan, location: CubeLocation) -> None:
    """Keep only the pieces that a later run may want and the published fits lack."""
    published, spare = location.finished(), set()
    shelf = Shelf(None, plan.recipes, location.shelf)
    for name in plan.recipes:
        needed = _needed(plan, published.estimators if published else [], name)
        spare |= {
            x.key for key, x in shelf.saved_pieces(name) if key not in needed or x.stop > plan.replicates
        }
    if spare:
        location.shelf.delete([key for key in location.shelf.sizes() if key not in spare])
    else:
        location.shelf.remove()
