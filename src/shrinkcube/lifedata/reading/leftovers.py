"""The columns that were given no role. Each is shown to be harmless, or is warned of or asked about."""

import numpy as np

from shrinkcube.errors import UsageError
from shrinkcube.lifedata.reading import vocabulary as say
from shrinkcube.lifedata.reading.clock import DATE
from shrinkcube.lifedata.reading.columns import NONE, TEXT, YEAR, Column, both, listed
from shrinkcube.lifedata.reading.layout import TALLIES, Layout
from shrinkcube.lifedata.reading.options import LIFE_TABLE, REPAIRS, SIDE_BY_SIDE, Options
from shrinkcube.lifedata.reading.records import Reading
from shrinkcube.lifedata.reading.table import SourceTable
from shrinkcube.lifedata.sample import Reals


def check_leftovers(layout: Layout, reading: Reading, rows: SourceTable, options: Options) -> list[str]:
    """The warnings that the unused columns call for in these rows. Raises if one could change everything."""
    columns = [each.within(rows) for each in layout.unused]
    columns = [each for each in columns if each.filled and not each.numbers_the_rows]
    warnings = _weak_roles(layout, options, columns)
    warnings += [text for column in columns for text in _of_spans(column, options)]
    for column in columns:
        _ask_if_states(layout, column, options)
        warnings += _of_survivors(layout, column, options)
        if layout.state and column.kind == TEXT:
            said = set(np.array(column.cells, object)[reading.all_failed])
            if said := {
                each for each in said if each.lower() in say.SURVIVED and say.HINTS_AT_SURVIVAL.search(each)
            }:
                warnings.append(
                    f"{column} says {listed(said)} of units that count as failed by {layout.state}."
                )

    if counts := [each for each in columns if _could_count(layout, each, options)]:
        if not layout.count:
            _ask_if_counts(layout, reading, counts)
        warnings.append(
            f"No count is taken from {both(counts)}. If one counts units, name it with --count-column"
            + (", or with --survivor-column if those did not fail." if layout.count else ".")
        )
    if dates := [each for each in columns if each.kind in (DATE, YEAR)]:
        warnings.append(
            f"The dates in {both(dates)} are not used. If the lives run between two dates, name those with "
            "--start-column and --time-column."
        )
    if groups := [each for each in columns if _could_group(layout, each)]:
        first = min(groups, key=lambda each: each.role != "group")
        held = "" if groups[1:] else f" ({listed(set(first.cells))})"
        systems = layout.kind is None and any(each.words & say.SYSTEM for each in groups)
        repairs = f" If the times are the ages of repaired systems, give --layout {REPAIRS}."
        warnings.append(
            f"Rows that differ in {both(groups)}{held} are pooled. If these are different populations, give "
            f"--by {first.argument}, or pick one with --where {first.argument}=VALUE.{repairs if systems else ''}"
        )
    return warnings


def _weak_roles(layout: Layout, options: Options, others: list[Column]) -> list[str]:
    """Warnings of the columns that have a role which their headings do not quite claim."""
    time, count, warnings = layout.time, layout.count, []
    assert time
    plain = (
        time.of_failures
        or layout.start
        or time.kind == DATE
        or (time.role is None and not (time.name and others))
    )
    if not (options.time_column or plain or time.role in ("time", "end")):
        warnings.append(
            f"The lives are taken from {time}, though its heading does not say that it holds them."
        )
    if count and count.words & say.CUMULATIVE:
        warnings.append(
            f"{count} is taken to count the units in each row, though it is headed as a running total."
        )
    elif (
        count
        and not options.count_column
        and layout.kind not in TALLIES
        and not count.words <= say.PLAIN_COUNT
    ):
        warnings.append(
            f"{count} is taken to count the units in each row. If not, give --count-column {NONE}."
        )
    return warnings


def _ask_if_states(layout: Layout, column: Column, options: Options) -> None:
    if layout.state or options.status_column or layout.kind in (*TALLIES, SIDE_BY_SIDE):
        return
    coded = column.values <= say.CODES | say.SURVIVED | {"left"} and len(column.values) <= 2
    unheaded = not any(column.table.names) and column.kind == TEXT and len(column.codes) == 2
    plausible = (coded or unheaded) and column.role is None and not (column.codes == {"1"} and column.name)
    plausible = plausible or column.values in say.LETTERED
    if plausible or (column.kind == TEXT and say.HINTS_AT_SURVIVAL.search("\n".join(set(column.cells)))):
        raise UsageError(
            f"{column} may say which units failed: it holds {listed(set(column.sampled))}. If so, give "
            f"--status-column {column.argument}, and --failed VALUE for each entry that means a failure. If "
            f"not, give --status-column {NONE}."
        )


def _of_survivors(layout: Layout, column: Column, options: Options) -> list[str]:
    """The warning for a column that may count or list survivors."""
    if (
        not (column.of_survivors or column.of_units_at_risk)
        or options.survivor_column
        or layout.kind in TALLIES
    ):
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


def _of_spans(column: Column, options: Options) -> list[str]:
    """The warning for a column that may say where a life, or the watch on it, began or ended."""
    if not column.is_amount or column.values == {"0"} or options.start_column == NONE:
        return []
    if column.words & say.TRUNCATION or (column.words & say.LATE_ENTRY and not options.time_column):
        raise UsageError(
            f"{column} suggests that units came to be listed only if they lived past, or failed before, some "
            "age. Late entry and truncation are not supported. If every unit was watched from new, give "
            f"--start-column {NONE}."
        )
    if column.role not in ("start", "end"):
        return []
    return [
        f"{column} is not used. If a life or an interval runs between two columns, name them with "
        "--start-column and --time-column."
    ]


def _could_count(layout: Layout, column: Column, options: Options) -> bool:
    if not column.is_whole or column.codes == {"1"}:
        return False
    if layout.kind in TALLIES:  # a second tally of failures, such as another mode's
        return column.of_failures and not column.words & (say.CUMULATIVE | {"total"})
    if layout.count and layout.count.of_failures and not layout.state:  # survivors, or all the units
        return column.role in (None, "maybe count", "count") or column.of_units_inspected
    if layout.count or options.count_column:
        return False
    numbered = ("of" in column.words and column.words & {"number", "no"}) or column.name.startswith("#")
    return column.role in (None, "maybe count", "state") or bool(numbered and column.role != "time")


def _ask_if_counts(layout: Layout, reading: Reading, counts: list[Column]) -> None:
    """Ask where the table looks grouped: no row is there twice, and no column names the units."""
    records = reading.records
    likely = [each for each in counts if each.role not in (None, "state") or not any(each.table.names)]
    if not likely and len(counts) == 1 and not _is_covariate(layout, counts[0], records.times):
        named = layout.among(
            lambda each: each.numbers_the_rows or (each.role == "label" and not each.repeats)
        )
        keys = np.where(records.failed, records.times, -1 - records.times) + 1j * records.after
        likely = counts * (not named and len(np.unique(keys)) == len(keys))
    if likely:
        raise UsageError(
            f"{both(likely)} may count the units in each row. If so, give --count-column {likely[0].argument}. "
            f"If each row is one unit, give --count-column {NONE}."
        )


def _is_covariate(layout: Layout, column: Column, times: Reals) -> bool:
    """Whether whole numbers show that they are no counts: by blanks, by rows of no unit, or by a few high levels."""
    empty_rows = "0" in column.codes and layout.state and len(np.unique(times)) == len(times)
    levels = "1" not in column.codes and 1 < column.distinct <= len(column.cells) / 3
    return bool(column.codes & say.MISSING or empty_rows or levels)


def _could_group(layout: Layout, column: Column) -> bool:
    if column.role in ("remark", "start", "end", "count") or column.kind == DATE or column.distinct < 2:
        return False
    if column.role != "group":
        if column.is_amount and (layout.kind in TALLIES or column.role in ("time", "maybe count")):
            return False
        named = column.kind == TEXT or column.role == "label"
        if not (column.repeats if named else 2 * column.distinct <= len(column.cells) + 1):
            return False
        if (
            layout.state
            and column.values <= say.CODES | say.STATE_WORDS
            and not column.varies_within(layout.state)
        ):
            return False  # it repeats the states
    return layout.grouped is None or column.varies_within(layout.grouped)
