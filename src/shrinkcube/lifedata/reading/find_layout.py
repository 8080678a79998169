"""What kind of table this is, and the role of each column.

A column gets a role from a flag, or from its heading and values together. Where two readings remain, the
message gives the flags for each.
"""

from collections.abc import Sequence
from itertools import pairwise

from shrinkcube.errors import UsageError
from shrinkcube.lifedata.reading import terms
from shrinkcube.lifedata.reading.columns import (
    EMPTY,
    TEXT,
    Column,
    code,
    join_columns,
    join_quoted,
    named_column,
)
from shrinkcube.lifedata.reading.dates import DATE, NUMBER
from shrinkcube.lifedata.reading.find_states import find_states
from shrinkcube.lifedata.reading.find_survivors import find_survivors
from shrinkcube.lifedata.reading.find_times import find_times
from shrinkcube.lifedata.reading.layout import COUNT_LAYOUTS, FLAGS, Layout
from shrinkcube.lifedata.reading.options import METER, NONE, REPAIRS, SIDE_BY_SIDE, Options, flag
from shrinkcube.text.units import UNITS


def find_layout(columns: list[Column], options: Options, grouping: Sequence[Column]) -> Layout:
    """The table's layout. `grouping` holds the columns of --where and --by, which give no times and no counts."""
    layout = Layout(options.layout, [column for column in columns if column not in grouping])
    _take_flagged_columns(layout, columns, options)
    for column in (
        column for column in columns if {"end", "mend"} <= column.codes - {*map(code, options.failed)}
    ):
        raise UsageError(f"in {column}, 'MEnd' ends many systems at once. Give each its own End row.")
    for date, hour in pairwise(columns):
        adds_hour = date.kind == DATE and hour in layout.unused and hour.is_time_of_day
        if adds_hour and hour.words - {"time"} <= date.words:
            layout.hours[date] = hour
            layout.unused.remove(hour)
    if options.entry_column is None and options.start_column != NONE and layout.kind not in (METER, REPAIRS):
        layout.take("entry", layout.among(lambda column: column.of_entry), "the ages at entry")
    find_times(layout, options)
    if layout.entry and not options.entry_column and layout.time.words & terms.ELAPSED:
        raise UsageError(
            f"{layout.time} may count from entry. If so, add {layout.entry} to it. If it holds ages, counted from "
            f"new, give --entry-column {layout.entry.argument}."
        )
    find_survivors(layout, options)

    taken = [getattr(layout, role) for role in FLAGS]
    layout.unused += [column for column in dict.fromkeys(grouping) if column not in taken]
    if options.time_unit_column is None:
        _find_units_of_time(layout)
    if layout.kind == REPAIRS and options.system_column is None:
        _find_systems(layout)
    if layout.kind not in (*COUNT_LAYOUTS, SIDE_BY_SIDE):
        find_states(layout, options)
        if options.count_column is None:
            _find_counts(layout, grouping)
    elif options.failed or options.failure_mode or layout.state:
        raise UsageError(
            f"--layout {layout.kind} has no states. Drop --failed, --failure-mode and --status-column."
        )
    layout.unused = layout.among(lambda column: column.kind != EMPTY)
    return layout


def _take_flagged_columns(layout: Layout, columns: list[Column], options: Options) -> None:
    headed_none = any(column.name.casefold() == NONE for column in columns)
    taken: list[Column] = []
    for role, keyword in FLAGS.items():
        wanted = getattr(options, keyword)
        if wanted is not None and (wanted.casefold() != NONE or headed_none or role == "time"):
            column = named_column(columns, wanted, flag(keyword))
            if column in taken:
                raise UsageError(f"{column} is named twice. The column flags must name different columns.")
            setattr(layout, role, column)
            taken.append(column)
    layout.unused = layout.among(lambda column: column not in taken)


def _find_units_of_time(layout: Layout) -> None:
    time = layout.time
    if time.kind != NUMBER:
        return

    def holds_units(column: Column) -> bool:
        """Whether most of the cells are units. Not all need be, so that a mistyped one gets its own error."""
        return 2 * sum(cell.lower() in UNITS for cell in column.filled) > len(column.filled)

    found = layout.among(lambda column: column.kind == TEXT and holds_units(column))
    headed = [
        column
        for column in found
        if column.words & {"unit", "units", "uom"}
        or (not column.name and column.values - {"s"} and column.values <= UNITS)
    ]
    mixed = [column for column in found if len(column.values & UNITS) > 1 and not terms.unit_of(time.name)]
    if not layout.take("unit", headed, "the units of time") and mixed:
        raise UsageError(
            f"{mixed[0]} holds {join_quoted(mixed[0].values)}. If those are the units of {time}, give "
            f"--time-unit-column {mixed[0].argument}. If not, give --time-unit-column {NONE}."
        )


def _find_systems(layout: Layout) -> None:
    named = layout.among(lambda column: column.words & terms.SYSTEM and column.kind != EMPTY)
    others = layout.among(lambda column: column.role in (None, "group", "label") and column.repeats)
    others = [column for column in others if column.distinct > 1 and not column.values & terms.STATE_WORDS]
    if not named and others:
        raise UsageError(
            f"{join_columns(others)} may name the systems. Give --system-column {others[0].argument}, or "
            f"--system-column {NONE} if there is one system."
        )
    layout.take("system", [column for column in named if column.repeats] or named, "the systems' names")


def _find_counts(layout: Layout, grouping: Sequence[Column]) -> None:
    free = layout.among(lambda column: column.kind != EMPTY and column not in grouping)
    headed = [column for column in free if column.role == "count"]
    if len(headed) > 1:
        raise UsageError(
            f"{join_columns(headed)} may count the units in each row. "
            f"Name the column that does with --count-column, or give --count-column {NONE}."
        )
    # Under a vaguer heading, such as N, counts show themselves by their many ones.
    likely = [column for column in free if column.role == "maybe count" and column.is_whole]
    likely = [column for column in likely if column.repeats and "1" in column.codes and len(column.codes) > 1]
    layout.take("count", headed or (likely if len(likely) == 1 else []))
