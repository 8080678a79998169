"""Tables in which the survivors have a column of their own: life tables, and times side by side."""

from shrinkcube.errors import UsageError
from shrinkcube.lifedata.reading import terms
from shrinkcube.lifedata.reading.columns import EMPTY, TEXT, Column, code, join_quoted
from shrinkcube.lifedata.reading.dates import DATE
from shrinkcube.lifedata.reading.layout import COUNT_LAYOUTS, Layout
from shrinkcube.lifedata.reading.options import (
    EXPOSURES,
    INSPECTIONS,
    INTERVALS,
    LIFE_TABLE,
    NONE,
    SIDE_BY_SIDE,
    Options,
)

_COUNT_ROLES = ("count", "maybe count")
_NO_SUCH_COLUMN = f"--survivor-column {NONE}"


def find_survivors(layout: Layout, options: Options) -> None:
    if (options.survivor_column or "").lower() == NONE and not layout.survivors:
        return
    if (layout.start or layout.time).kind == DATE:
        dated, of_ends = layout.among(lambda column: column.kind == DATE), terms.END | terms.LAST_SEEN
        seen = [column for column in dated if column.of_survivors or column.words & of_ends]
        if not layout.survivors and layout.time.of_failures:
            layout.take("survivors", seen, "the dates on which survivors were last seen")
        needs_more = layout.kind in (*COUNT_LAYOUTS, SIDE_BY_SIDE)
        if not needs_more and (not layout.survivors or layout.survivors.kind == DATE):
            return
    if layout.kind is None and _takes_present_ages(layout):
        return
    if layout.kind in (None, INTERVALS) and (layout.survivors or not _has_states(layout, options)):
        layout.kind = _kind(layout) or layout.kind
    if layout.kind not in (*COUNT_LAYOUTS, SIDE_BY_SIDE):
        return

    if layout.kind != SIDE_BY_SIDE and not layout.count:
        headed = layout.among(lambda column: column.words == {"failures"})  # even if they count up by one
        layout.require("count", _failures(layout) or headed, "the numbers of failures")
    if layout.kind == EXPOSURES or layout.survivors:
        return
    survivors = _survivors(layout, counted=layout.kind != SIDE_BY_SIDE)
    if survivors or layout.kind == SIDE_BY_SIDE or not _totals(layout):
        layout.require("survivors", survivors, "the survivors")
    else:
        layout.take("total", _totals(layout), "the numbers of units")


def _takes_present_ages(layout: Layout) -> bool:
    """Whether a unit without a failure time has its age in a column such as `Current hours`."""
    if layout.start or not (layout.time.of_failures and layout.time.codes & terms.MISSING):
        return False
    if layout.survivors:
        return bool(layout.survivors.words & terms.LAST_SEEN)
    seen = layout.among(
        lambda column: column.role == "time" and column.is_amount and column.words & terms.LAST_SEEN
    )
    return bool(layout.take("survivors", seen, "the survivors' ages"))


def _has_states(layout: Layout, options: Options) -> bool:
    def holds_states(column: Column) -> bool:
        if column.kind == TEXT:
            return column.role in ("state", "mode") or column.has_state_words
        return column.role == "state" and column.is_coded and not (column.of_failures or column.of_survivors)

    return bool(options.failed or options.failure_mode or layout.state or layout.among(holds_states))


def _holds_counts(column: Column) -> bool:
    return column.role != "time" and (column.is_whole or column.kind == EMPTY) and not column.numbers_the_rows


def _failures(layout: Layout) -> list[Column]:
    if layout.count:
        return [layout.count]
    found = layout.among(lambda column: column.of_failures and _holds_counts(column) and column.kind != EMPTY)
    of_totals = terms.CUMULATIVE | {"total", "prior", "previous"}
    return [column for column in found if not column.words & of_totals]


def _survivors(layout: Layout, counted: bool) -> list[Column]:
    found = layout.among(lambda column: column.of_survivors and column.is_amount)
    found = [layout.survivors] if layout.survivors else found
    return [column for column in found if _holds_counts(column) or not counted]


def _totals(layout: Layout) -> list[Column]:
    """The numbers of units out of which the failures came."""
    found = layout.among(lambda column: _holds_counts(column) and column.kind != EMPTY)
    found = [column for column in found if not column.of_failures]
    others = [column for column in found if column.of_units_inspected or column.role in _COUNT_ROLES]
    return [column for column in found if column.of_units_at_risk] or others


def _kind(layout: Layout) -> str | None:
    failures, counted, totals = _failures(layout), _survivors(layout, counted=True), _totals(layout)
    if failures and counted:
        if layout.survivors or layout.count or not _could_be_states(layout, failures[0], counted[0]):
            return LIFE_TABLE
    elif failures and totals and totals[0].of_units_at_risk:
        return LIFE_TABLE
    elif failures:
        coded = any(column.is_coded and not {"0", "1", "2"} <= column.values for column in failures)
        coded = coded and not any(column.of_units_inspected for column in totals)
        if not (layout.count or coded) and (totals or failures[0].role != "count"):
            raise UsageError(_counts_question(failures[0], totals))
    elif layout.survivors:
        return SIDE_BY_SIDE
    elif listing := [column for column in _survivors(layout, counted=False) if not column.is_coded]:
        _ask_unless_side_by_side(layout, listing[0])
        return SIDE_BY_SIDE
    return None


def _could_be_states(layout: Layout, failures: Column, survivors: Column) -> bool:
    """Whether two columns of small numbers say the same of one unit. Asks where they might or might not."""
    if not (failures.is_coded and survivors.is_coded):
        return False
    pairs = {(code(a), code(b)) for a, b in set(zip(failures.cells, survivors.cells, strict=True))}
    if pairs <= {("1", "0"), ("0", "1")} and terms.one_means_failed(failures.name):
        layout.unused.remove(survivors)
        return True
    if len(pairs) > 2 and {"0", "2"} <= failures.values | survivors.values:
        return False
    raise UsageError(
        f"{failures} and {survivors} could count units, or give the state of one. If they count, give "
        f"--layout {LIFE_TABLE}. If not, give --status-column {failures.argument} {_NO_SUCH_COLUMN}."
    )


def _ask_unless_side_by_side(layout: Layout, survivors: Column) -> None:
    """Ask about the survivors' column, unless both headings name times and no row is one unit with two of them."""
    time = layout.time
    shared = any(a and b for a, b in zip(time.sampled, survivors.sampled, strict=True))
    timed = time.of_failures or survivors.role == "time" or not shared
    names = layout.among(lambda column: shared and column.role == "label" and column.kind != DATE)
    if names or not timed:
        doubt = f", but {names[0]} suggests one unit a row" if names else ""
        raise UsageError(
            f"{survivors} speaks of survivors{doubt}. If it lists the times of further units, give --layout "
            f"{SIDE_BY_SIDE}. If it counts them, name the numbers of failures with --count-column. If it does "
            f"neither, give {_NO_SUCH_COLUMN}."
        )


def _counts_question(failures: Column, totals: list[Column]) -> str:
    if "%" in failures.name or failures.words & terms.SHARE:
        return f"{failures} holds shares. Give the numbers of units that failed and survived at each time."
    if totals:
        return (
            f"{failures} counts failures out of the units in {totals[0]}. If those are the units still on "
            f"test, give --layout {LIFE_TABLE}. If each row is another set of units, inspected once, give "
            f"--layout {INSPECTIONS}. If the time is the total that they spent in service, give --layout "
            f"{EXPOSURES}. If each row is one unit and its state, give {_NO_SUCH_COLUMN}."
        )
    return (
        f"{failures} holds {join_quoted(failures.values)}. If so many units failed at each time, give "
        f"--count-column {failures.argument}. If a repaired system failed so often in that time, give "
        f"--layout {EXPOSURES}. If these are states, give --failed VALUE for each that means a failure."
    )
