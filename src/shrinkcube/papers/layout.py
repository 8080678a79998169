"""A paper's table is laid out once, with slots for its numbers, and filled in several versions."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from shrinkcube.audit.verdicts import ONLY_AT_MARK, Number
from shrinkcube.render.tables import Cell, Panel, Row, Table

MARK = "†"


@dataclass(frozen=True)
class Slot(Cell):
    """A cell whose text is a template, with a pair of braces for each number."""

    numbers: Sequence[Number] = ()

    def filled(self, version: str) -> str:
        return self.text.format(*(number.text(version) for number in self.numbers))

    @property
    def marks(self) -> str:
        return "".join(sorted({_mark(number)[0] for number in self.numbers}))


def _mark(number: Number) -> tuple[str, str]:
    """A number's mark in a table, and the note that explains the mark. Both may be empty."""
    if number.only_at:
        return ONLY_AT_MARK, f"{ONLY_AT_MARK} The printed value is confirmed only at {number.only_at}."
    if number.departs:
        return (
            MARK,
            f"{MARK} The printed value departs from the correct one; audit/cells.csv gives its verdict.",
        )
    if number.verdict == "consistent":
        return "", "Where there is no mark, the stated simulation could well give the printed value."
    return "", ""


def slot(*numbers: Number, template: str = "{}", span: int = 1) -> Slot:
    return Slot(template, span, numbers=numbers)


@dataclass(frozen=True)
class TableTemplate:
    """A paper's table, with slots for its numbers. `method` says how the replay, or else the rerun, was computed."""

    title: str
    panels: Sequence[Panel]
    notes: Sequence[str] = ()
    method: str = ""

    def numbers(self) -> Iterator[Number]:
        """Every number in reading order, including those that are not audited."""
        for panel in self.panels:
            for row in (*panel.header, *panel.rows):
                yield from (number for cell in row if isinstance(cell, Slot) for number in cell.numbers)

    def table(self, label: str, version: str) -> Table:
        """The table `corrected`, `replayed`, or `compared`: the print beside the correct value and any rerun."""
        marked = sorted({_mark(number)[1] for number in self.numbers()} - {""})
        if version == "corrected":
            panels = [_fill(panel, "correct") for panel in self.panels]
            return Table(f"{label}, corrected. {self.title}", panels, [*self.notes, *marked])
        notes = [*self.notes, *filter(None, [self.method]), *marked]
        if version == "replayed":
            panels = [_fill(panel, "replayed") for panel in self.panels]
            return Table(f"{label}, as its authors seem to have computed it. {self.title}", panels, notes)
        rerun = ["rerun"] if any(number.rerun is not None for number in self.numbers()) else []
        panels = [_stack(panel, ["printed", "correct", *rerun]) for panel in self.panels]
        return Table(f"{label}, printed and correct. {self.title}", panels, notes)


def _fill_row(row: Row, version: str, *, marks: bool = True) -> list[Cell | str]:
    return [
        Cell(cell.filled(version), cell.span, cell.marks if marks else "") if isinstance(cell, Slot) else cell
        for cell in row
    ]


def _fill(panel: Panel, version: str) -> Panel:
    header, rows = ([_fill_row(row, version) for row in part] for part in (panel.header, panel.rows))
    return replace(panel, header=header, rows=rows)


def _stack(panel: Panel, versions: list[str]) -> Panel:
    """Each row once a version, named in a new column. Columns left of the first slot must have no spans."""
    stub = next(index for index, cell in enumerate(panel.rows[0]) if isinstance(cell, Slot))
    header = [[*row[:stub], "value" if row is panel.header[-1] else "", *row[stub:]] for row in panel.header]
    rows = [
        [*row[:stub], version, *_fill_row(row[stub:], version, marks=version == "printed")]
        for row in panel.rows
        for version in versions
    ]
    return Panel(header, rows, panel.heading, range(len(versions), len(rows), len(versions)))
