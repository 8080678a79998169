"""Check the columns that got no role, and warn or ask if one could change the result."""

from dataclasses import replace

import numpy as np

from shrinkcube.errors import UsageError
from shrinkcube.lifedata.reading import terms
from shrinkcube.lifedata.reading.cells import CellReader
from shrinkcube.lifedata.reading.columns import TEXT, YEAR, Column, join_columns, join_quoted
from shrinkcube.lifedata.reading.dates import DATE
from shrinkcube.lifedata.reading.layout import COUNT_LAYOUTS, Layout
from shrinkcube.lifedata.reading.options import LIFE_TABLE, NONE, REPAIRS, SIDE_BY_SIDE, Options
from shrinkcube.lifedata.reading.records import TableRecords
from shrinkcube.lifedata.sample import Reals

_BY_CHANCE = 0.2


def check_unused_columns(layout: Layout, parsed: TableRecords, cells: CellReader) -> list[str]:
    """The warnings that the unused columns call for in these rows. Raises if one may hold states or counts."""
    options, columns = cells.options, [column.within(cells.rows) for column in layout.unused]
    columns = [column for column in columns if column.filled and not column.numbers_the_rows]
    warnings = _role_warnings(layout, options, columns)
    warnings += [text for column in columns for text in _span_warnings(layout, column, cells)]
    for column in columns:
        _ask_if_states(layout, column, options)
        warnings += _survivor_warnings(layout, column, options)
        if layout.state and column.kind == TEXT:
            of_failed = set(np.array(column.cells, object)[parsed.all_failed])
            survived = {cell for cell in of_failed if cell.lower() in terms.SURVIVED}
            if clash := set(filter(terms.HINTS_AT_SURVIVAL.search, survived)):
                warnings.append(
                    f"{column} says {join_quoted(clash)} of units that count as failed by {layout.state}."
                )

    if counts := [column for column in columns if _could_count(layout, column, options)]:
        if not layout.count:
            _ask_if_counts(layout, parsed, counts)
        warnings.append(
            f"No count is taken from {join_columns(counts)}. If one counts units, name it with --count-column"
            + (", or with --survivor-column if those did not fail." if layout.count else ".")
        )
    if dates := [column for column in columns if column.kind in (DATE, YEAR)]:
        warnings.append(
            f"The dates in {join_columns(dates)} are not used. If the lives run between two dates, name those with "
            "--start-column and --time-column."
        )
    if groups := [column for column in columns if _could_group(layout, column)]:
        first = min(groups, key=lambda column: column.role != "group")
        held = "" if groups[1:] else f" ({join_quoted(set(first.cells))})"
        systems = layout.kind is None and any(column.words & terms.SYSTEM for column in groups)
        repairs = f" If the times are the ages of repaired systems, give --layout {REPAIRS}."
        warnings.append(
            f"Rows that differ in {join_columns(groups)}{held} are pooled. If these are different populations, give "
            f"--by {first.argument}, or pick one with --where {first.argument}=VALUE.{repairs if systems else ''}"
        )
    return warnings


def _role_warnings(layout: Layout, options: Options, others: list[Column]) -> list[str]:
    """Warnings for the columns that were given a role which their headings do not clearly name."""
    time, count, warnings = layout.time, layout.count, []
    headed = time.of_failures or time.role in ("time", "end")
    no_rival = time.role is None and not (time.name and others)
    if not (options.time_column or layout.start or time.kind == DATE or headed or no_rival):
        warnings.append(
            f"The lives are taken from {time}, though its heading does not say that it holds them."
        )
    counts_asked = options.count_column or layout.kind in COUNT_LAYOUTS
    if count and count.words & terms.CUMULATIVE:
        warnings.append(
            f"{count} is taken to count the units in each row, though it is headed as a running total."
        )
    elif count and not (counts_asked or count.words <= terms.PLAIN_COUNT):
        warnings.append(
            f"{count} is taken to count the units in each row. If not, give --count-column {NONE}."
        )
    return warnings


def _ask_if_states(layout: Layout, column: Column, options: Options) -> None:
    if layout.state or options.status_column or layout.kind in (*COUNT_LAYOUTS, SIDE_BY_SIDE):
        return
    if column.of_units_inspected and column.is_whole and column.role != "time" and not options.count_column:
        raise UsageError(f"{column} counts the units inspected, but no failure is recorded. Add a column.")
    coded = column.values <= terms.CODES | terms.SURVIVED | {"left"} and len(column.values) <= 2
    unheaded = not any(column.table.names) and column.kind == TEXT and len(column.codes) == 2
    plausible = (coded or unheaded) and column.role is None and not (column.codes == {"1"} and column.name)
    plausible = plausible or column.values in terms.LETTERED or "end" in column.values
    if plausible or (column.kind == TEXT and terms.HINTS_AT_SURVIVAL.search("\n".join(set(column.cells)))):
        raise UsageError(
            f"{column} may say which units failed: it holds {join_quoted(set(column.sampled))}. If so, give "
            f"--status-column {column.argument}, and --failed VALUE for each entry that means a failure. If "
            f"not, give --status-column {NONE}."
        )


def _survivor_warnings(layout: Layout, column: Column, options: Options) -> list[str]:
    """The warning for a column that may count or list survivors."""
    suggestive = column.of_survivors or column.of_units_at_risk
    if not suggestive or options.survivor_column or layout.kind in COUNT_LAYOUTS:
        return []
    state = layout.state
    if not column.is_amount or column.values == {"0"} or (state and not column.varies_within(state)):
        return []
    if state and state.of_failures and state.is_whole and column.is_whole and column.role != "time":
        raise UsageError(
            f"{column} may count survivors that would be left out. If it does, give --layout {LIFE_TABLE} "
            f"and no flag for the states. If not, give --survivor-column {NONE}."
        )
    return [
        f"{column} speaks of survivors, and is not used. If it should be, name it with --survivor-column."
    ]


def _span_warnings(layout: Layout, column: Column, cells: CellReader) -> list[str]:
    """The warning for a column that may say where a life, or its observation, began or ended."""
    options, start = cells.options, layout.start
    if column.values == {"0"} or options.start_column == NONE:
        return []
    other_kind = column.values & {"right", "interval"} or (layout.entry and column.of_entry)
    if other_kind and column.words & terms.LATE_ENTRY:
        raise UsageError(f"{column} speaks of a truncation other than late entry, which cannot be fitted.")
    if column.is_amount and column.role in ("start", "end"):
        remedy = "name them with --start-column and --time-column"
        return [f"{column} is not used. If a life or an interval runs between two columns, {remedy}."]
    unrelated = column.words & (terms.NOT_LIFE | terms.NEVER_LIFE) or column.role not in (
        None,
        "time",
        "group",
    )
    if unrelated or not (column.is_amount and layout.time.is_amount) or options.entry_column or layout.entry:
        return []
    chance, on_one_grid = _pairing(column, start or layout.time, cells)
    entry = f"the ages from which units were watched, give --entry-column {column.argument}"
    if on_one_grid and not start:
        raise UsageError(
            f"{column} and {layout.time} may be the ends of intervals. If so, name the lower with --start-column, "
            f"and the upper with --time-column. If not, give --start-column {NONE}."
        )
    if start and start.words & terms.BOUND and (column.role == "time" or chance < _BY_CHANCE):
        raise UsageError(f"if {column} holds {entry}. If not, give --entry-column {NONE}.")
    text = f"{column} is never above the time, and is not used. If it holds {entry}; if lower ends, --start-column."
    return [text] if chance < _BY_CHANCE else []


def _pairing(column: Column, time: Column, cells: CellReader) -> tuple[float, bool]:
    """The chance that, in a random order, the column would be never above the times; 1 if it is not so. Also
    whether it follows them on one side, and mostly takes their values, as the other end of inspections would.
    """
    some = replace(cells, rows=cells.rows.only(list(range(0, len(cells.rows.rows), column.stride))))
    try:
        own, times = (np.nan_to_num(some.amounts(x, "time", blanks=True).values) for x in (column, time))
    except UsageError:
        return 1.0, False
    if not np.ptp(own) * np.ptp(times) or np.allclose(own * times.sum(), times * own.sum(), 0.05, 0):
        return 1.0, False  # a constant, or the same times in another unit
    below, taken = (own <= times).all(), np.arange(len(times))
    free = np.searchsorted(np.sort(own), np.sort(times), "right") - taken
    follows = (below or (own >= times).all()) and np.corrcoef(own, times)[0, 1] > 0.8
    # A few levels of a stress, beside many different times, are not times of inspection.
    as_fine = 3 * len(np.unique(own)) >= len(np.unique(times))
    on_one_grid = follows and as_fine and np.isin(np.unique(own[own > 0]), times[own != times]).mean() > 0.6
    return float(np.prod(free / (len(times) - taken))) if below else 1.0, bool(on_one_grid)


def _could_count(layout: Layout, column: Column, options: Options) -> bool:
    if not column.is_whole or column.codes == {"1"}:
        return False
    if layout.kind in COUNT_LAYOUTS:  # a second count of failures, such as another mode's
        return column.of_failures and not column.words & (terms.CUMULATIVE | {"total"})
    if layout.count and layout.count.of_failures and not layout.state:  # survivors, or all the units
        return column.role in (None, "maybe count", "count") or column.of_units_inspected
    if layout.count or options.count_column:
        return False
    numbered = ("of" in column.words and column.words & {"number", "no"}) or column.name.startswith("#")
    if column.role == "label" and not (numbered or column.words & (terms.SYSTEM | terms.NAMING)):
        # Under a heading such as Obs, numbers name the rows only if they are long, or run through a range.
        numbers = set(map(str, range(1, len(column.codes) + 1)))
        return min(map(len, column.codes)) < 3 and column.codes != numbers
    return column.role in (None, "maybe count", "state") or bool(numbered and column.role != "time")


def _ask_if_counts(layout: Layout, parsed: TableRecords, counts: list[Column]) -> None:
    """Ask whether a column counts units, if the table looks grouped: no row repeats, and no column names units."""
    records = parsed.records
    unheaded = not any(counts[0].table.names)
    likely = [column for column in counts if unheaded or column.role not in (None, "state")]
    if not likely and len(counts) == 1 and not _is_covariate(layout, counts[0], records.times):
        named = layout.among(
            lambda column: column.numbers_the_rows or (column.role == "label" and not column.repeats)
        )
        keys = np.where(records.failed, records.times, -1 - records.times) + 1j * records.after
        likely = counts if not named and len(np.unique(keys)) == len(keys) else []
    if likely:
        raise UsageError(
            f"{join_columns(likely)} may count the units in each row. If so, give --count-column {likely[0].argument}. "
            f"If each row is one unit, give --count-column {NONE}."
        )


def _is_covariate(layout: Layout, column: Column, times: Reals) -> bool:
    """Whether whole numbers show that they are no counts: by blanks, by rows of no unit, or by a few high levels."""
    empty_rows = "0" in column.codes and layout.state and len(np.unique(times)) == len(times)
    levels = "1" not in column.codes and 1 < column.distinct <= len(column.cells) / 3
    return bool(column.codes & terms.MISSING or empty_rows or levels)


def _could_group(layout: Layout, column: Column) -> bool:
    if column.role in ("remark", "start", "end", "count") or column.kind == DATE or column.distinct < 2:
        return False
    if column.role != "group":
        if column.is_amount and (layout.kind in COUNT_LAYOUTS or column.role in ("time", "maybe count")):
            return False
        named = column.kind == TEXT or column.role == "label"
        continuous = column.is_amount and not column.is_whole and column.role in (None, "measurement")
        if not continuous and not (column.repeats if named else 2 * column.distinct <= len(column.cells) + 1):
            return False
        coded = column.values <= terms.CODES | terms.STATE_WORDS
        if layout.state and coded and not column.varies_within(layout.state):
            return False  # it repeats the states
    return layout.grouped is None or column.varies_within(layout.grouped)
