"""Which column says whether a unit failed, and which says how."""

from collections import Counter
from collections.abc import Sequence

from shrinkcube.errors import UsageError
from shrinkcube.lifedata.reading import vocabulary as say
from shrinkcube.lifedata.reading.clock import DATE, NUMBER
from shrinkcube.lifedata.reading.columns import EMPTY, TEXT, YEAR, Column, both, code, listed
from shrinkcube.lifedata.reading.layout import Layout
from shrinkcube.lifedata.reading.options import Options


def find_states(layout: Layout, options: Options) -> None:
    if options.status_column is None:
        layout.take("state", _candidates(layout, set(map(code, options.failed))), "the states")
    if options.failed and layout.state is None:
        raise UsageError("--failed needs a column of states. Name it with --status-column, or drop --failed.")
    modes = layout.among(lambda each: each.role == "mode" and each.kind != EMPTY)
    if options.failure_mode:
        layout.mode = _holder_of_modes(layout, options.failure_mode, modes)
        layout.unused = layout.among(lambda each: each is not layout.mode)
    elif len(modes) == 1 and layout.state and _goes_with_failure(modes[0], layout.state):
        layout.take("mode", modes)


def _goes_with_failure(modes: Column, states: Column) -> bool:
    """Whether the modes are ways of failing. Survivors would share modes of operation with failed units."""
    failing = say.STATE_WORDS - say.SURVIVED
    pairs = {(code(mode), code(state)) for mode, state in set(zip(modes.cells, states.cells, strict=True))}
    outcomes = {(mode, "failed" if state in failing else state) for mode, state in pairs}
    return sum(count > 1 for count in Counter(mode for mode, _ in outcomes).values()) < 2


def _candidates(layout: Layout, failed: set[str]) -> list[Column]:
    """The columns with the best claim. `failed` holds the user's codes for a failure."""
    free = layout.among(lambda each: each.role not in ("count", "time") and each.kind not in (DATE, YEAR))
    free = [each for each in free if not each.numbers_the_rows]
    # In a table of two columns, an empty one for states means that every state is missing.
    headed = [
        each for each in free if each.role == "state" and (each.kind != EMPTY or len(layout.unused) == 1)
    ]
    coded = [each for each in headed if each.codes & (say.CODES | say.STATE_WORDS)]
    strong = [
        [each for each in coded if "code" not in each.words],
        [each for each in free if each.speaks_of_states],
    ]
    weak = [coded, headed, [each for each in free if each.role == "mode" and each.kind != EMPTY]]

    def holding(ranks: list[list[Column]]) -> list[list[Column]]:
        return [[each for each in rank if each.codes & failed] for rank in ranks]

    fitting = [each for each in free if each.kind == TEXT or len(each.codes) <= len(failed) + 1]
    ranks = [
        *holding(strong),
        *strong,
        *holding([*weak, fitting]),
        *weak,
        free * (len(free) == 1 and bool(failed)),
    ]
    return next(filter(None, ranks), [])


def _holder_of_modes(layout: Layout, names: Sequence[str], headed: list[Column]) -> Column:
    wanted, states = set(map(code, names)), [layout.state] if layout.state else []
    others = [[each for each in layout.unused if each.kind == kind] for kind in (TEXT, NUMBER)]
    for rank in (headed, states, *others):
        holding = [each for each in rank if wanted <= set(map(code, set(each.cells)))]
        if len(holding) > 1:
            raise UsageError(f"{both(holding)} each hold {listed(names)}. Head only the right one 'Mode'.")
        if holding:
            return holding[0]
    likely = next(iter(headed or states), None)
    where = f"is not in {likely}, which holds {listed(set(likely.filled))}" if likely else "is in no column"
    raise UsageError(f"--failure-mode {listed(names)} {where}.")
