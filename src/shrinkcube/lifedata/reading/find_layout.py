"""What kind of table this is, and the role of each column.

A column gets a role from a flag, or from its heading and values together. Where two readings remain, the
message gives the flags for each.
"""

from collections.abc import Sequence
from itertools import pairwise

from shrinkcube.errors import UsageError
from shrinkcube.lifedata.reading import vocabulary as say
from shrinkcube.lifedata.reading.clock import DATE, NUMBER
from shrinkcube.lifedata.reading.columns import EMPTY, NONE, TEXT, Column, both, listed, named_column
from shrinkcube.lifedata.reading.find_states import find_states
from shrinkcube.lifedata.reading.find_survivors import find_survivors
from shrinkcube.lifedata.reading.find_times import find_times
from shrinkcube.lifedata.reading.layout import FLAGS, TALLIES, Layout
from shrinkcube.lifedata.reading.options import REPAIRS, SIDE_BY_SIDE, Options, flag


def find_layout(columns: list[Column], options: Options, grouping: Sequence[Column]) -> Layout:
    """`grouping` holds the columns of --where and --by. They give no times and no counts."""
    layout = Layout(options.layout, [column for column in columns if column not in grouping])
    _obey_flags(layout, columns, options)
    for date, hour in pairwise(columns):
        if (
            date.kind == DATE
            and hour in layout.unused
            and hour.is_time_of_day
            and hour.words - {"time"} <= date.words
        ):
            layout.hours[date] = hour
            layout.unused.remove(hour)
    find_times(layout, options)
    find_survivors(layout, options)

    taken = [getattr(layout, role) for role in FLAGS]
    layout.unused += [each for each in dict.fromkeys(grouping) if each not in taken]
    if options.time_unit_column is None:
        _find_units_of_time(layout)
    if layout.kind == REPAIRS and options.system_column is None:
        _find_systems(layout)
    if layout.kind not in (*TALLIES, SIDE_BY_SIDE):
        find_states(layout, options)
        if options.count_column is None:
            _find_counts(layout, grouping)
    elif options.failed or options.failure_mode or layout.state:
        raise UsageError(
            f"--layout {layout.kind} has no states. Drop --failed, --failure-mode and --status-column."
        )
    layout.unused = layout.among(lambda each: each.kind != EMPTY)
    return layout


def _obey_flags(layout: Layout, columns: list[Column], options: Options) -> None:
    headed_none = any(column.name.casefold() == NONE for column in columns)
    for role, keyword in FLAGS.items():
        wanted = getattr(options, keyword)
        if wanted is not None and (wanted.casefold() != NONE or headed_none or role == "time"):
            column = named_column(columns, wanted, flag(keyword))
            if any(getattr(layout, other) is column for other in FLAGS):
                raise UsageError(f"{column} is named twice. The column flags must name different columns.")
            setattr(layout, role, column)
            layout.unused = [each for each in layout.unused if each is not column]


def _find_units_of_time(layout: Layout) -> None:
    time = layout.time
    assert time

    def holds_units(column: Column) -> bool:
        """Judged by most of the cells, so that a mistyped one is named."""
        return 2 * sum(cell.lower() in say.UNITS for cell in column.filled) > len(column.filled)

    found = layout.among(lambda each: time.kind == NUMBER and each.kind == TEXT and holds_units(each))
    headed = [
        each
        for each in found
        if each.words & {"unit", "units", "uom"}
        or (not each.name and each.values - {"s"} and each.values <= say.UNITS)
    ]
    mixed = [each for each in found if len(each.values & say.UNITS) > 1 and not say.unit_of(time.name)]
    if not layout.take("unit", headed, "the units of time") and mixed:
        raise UsageError(
            f"{mixed[0]} holds {listed(mixed[0].values)}. If those are the units of {time}, give "
            f"--time-unit-column {mixed[0].argument}. If not, give --time-unit-column {NONE}."
        )


def _find_systems(layout: Layout) -> None:
    named = layout.among(lambda each: each.words & say.SYSTEM and each.kind != EMPTY)
    others = layout.among(
        lambda each: each.role in (None, "group", "label") and each.repeats and each.distinct > 1
    )
    others = [each for each in others if not each.values & say.STATE_WORDS]
    if not named and others:
        raise UsageError(
            f"{both(others)} may name the systems. Give --system-column {others[0].argument}, or "
            f"--system-column {NONE} if there is one system."
        )
    layout.take("system", [each for each in named if each.repeats] or named, "the systems' names")


def _find_counts(layout: Layout, grouping: Sequence[Column]) -> None:
    free = layout.among(lambda each: each.kind != EMPTY and each not in grouping)
    headed = [each for each in free if each.role == "count"]
    if len(headed) > 1:
        raise UsageError(
            f"{both(headed)} may count the units in each row. "
            f"Name the column that does with --count-column, or give --count-column {NONE}."
        )
    # Under a vaguer heading, such as N, counts show themselves by their many ones.
    likely = [each for each in free if each.role == "maybe count" and each.is_whole and each.repeats]
    likely = [each for each in likely if "1" in each.codes and len(each.codes) > 1]
    layout.take("count", headed or likely * (len(likely) == 1))
