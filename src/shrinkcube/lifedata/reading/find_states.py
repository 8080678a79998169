"""Which column says whether a unit failed, and which says how."""

from collections import Counter
from collections.abc import Sequence

from shrinkcube.errors import UsageError
from shrinkcube.lifedata.reading import terms
from shrinkcube.lifedata.reading.columns import EMPTY, TEXT, YEAR, Column, code, join_columns, join_quoted
from shrinkcube.lifedata.reading.dates import DATE, NUMBER
from shrinkcube.lifedata.reading.layout import Layout
from shrinkcube.lifedata.reading.options import NONE, Options


def find_states(layout: Layout, options: Options) -> None:
    failed = set(map(code, [*options.failed, *(x for x in options.failed_by if x != NONE)]))
    if options.status_column is None:
        layout.take("state", _candidates(layout, failed), "the states")
    if failed and layout.state is None:
        raise UsageError("--failed needs a column of states. Name it with --status-column, or drop --failed.")
    modes = layout.among(lambda column: column.role == "mode" and column.kind != EMPTY)
    if options.failure_mode:
        layout.mode = _column_of_modes(layout, options.failure_mode, modes)
        layout.unused = layout.among(lambda column: column is not layout.mode)
    elif len(modes) == 1 and layout.state and _goes_with_failure(modes[0], layout.state):
        layout.take("mode", modes)


def _goes_with_failure(modes: Column, states: Column) -> bool:
    """Whether the modes are ways of failing. Survivors would share modes of operation with failed units."""
    failing = terms.STATE_WORDS - terms.SURVIVED
    pairs = {(code(mode), code(state)) for mode, state in set(zip(modes.cells, states.cells, strict=True))}
    outcomes = {(mode, "failed" if state in failing else state) for mode, state in pairs}
    return sum(count > 1 for count in Counter(mode for mode, _ in outcomes).values()) < 2


def _candidates(layout: Layout, failed: set[str]) -> list[Column]:
    """The columns most likely to hold the states. `failed` holds the user's codes for a failure."""
    free = layout.among(lambda column: column.role not in ("count", "time"))
    free = [column for column in free if column.kind not in (DATE, YEAR) and not column.numbers_the_rows]
    # In a table of two columns, an empty one for states means that every state is missing.
    alone = len(layout.unused) == 1
    headed = [column for column in free if column.role == "state" and (column.kind != EMPTY or alone)]
    coded = [column for column in headed if column.codes & (terms.CODES | terms.STATE_WORDS)]
    strong = [
        [column for column in coded if "code" not in column.words],
        [column for column in free if column.has_state_words],
    ]
    weak = [coded, headed, [column for column in free if column.role == "mode" and column.kind != EMPTY]]

    def holding(ranks: list[list[Column]]) -> list[list[Column]]:
        return [[column for column in rank if column.codes & failed] for rank in ranks]

    fitting = [column for column in free if column.kind == TEXT or len(column.codes) <= len(failed) + 1]
    ranks = [*holding(strong), *strong, *holding([*weak, fitting]), *weak]
    return next(filter(None, ranks), free if len(free) == 1 and failed else [])


def _column_of_modes(layout: Layout, names: Sequence[str], headed: list[Column]) -> Column:
    wanted, states = set(map(code, names)), [layout.state] if layout.state else []
    others = [[column for column in layout.unused if column.kind == kind] for kind in (TEXT, NUMBER)]
    for rank in (headed, states, *others):
        holding = [column for column in rank if wanted <= set(map(code, set(column.cells)))]
        if len(holding) > 1:
            raise UsageError(
                f"{join_columns(holding)} each hold {join_quoted(names)}. Head only the right one 'Mode'."
            )
        if holding:
            return holding[0]
    likely = next(iter(headed or states), None)
    held = likely and f"is not in {likely}, which holds {join_quoted(set(likely.filled))}"
    raise UsageError(f"--failure-mode {join_quoted(names)} {held or 'is in no column'}.")
