"""An audit's verdicts as text for the terminal, as a table, and as JSON."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from shrinkcube.audit.manuscript.judging import judge_entries
from shrinkcube.audit.manuscript.reading import Entry, Manuscript, read_manuscript
from shrinkcube.audit.verdicts import VERDICTS, Number
from shrinkcube.levels import level_text, levels_text
from shrinkcube.modelling.study import Study
from shrinkcube.render.tables import Table
from shrinkcube.text.json_values import json_values
from shrinkcube.text.terminal import columns, counted


@dataclass(frozen=True)
class ManuscriptAudit:
    study: Study
    manuscript: Manuscript
    numbers: list[Number]
    warnings: list[str]
    replicates: int | None

    @classmethod
    def of(cls, path: Path, study: Study, replicates: int | None) -> "ManuscriptAudit":
        manuscript = read_manuscript(path, study)
        return cls(study, manuscript, *judge_entries(study, manuscript.entries, replicates), replicates)

    @property
    def rows(self) -> list[tuple[Entry, Number]]:
        return list(zip(self.manuscript.entries, self.numbers, strict=True))

    @property
    def counts(self) -> dict[str, int]:
        found = Counter(number.verdict for number in self.numbers)
        return {verdict: found[verdict] for verdict in VERDICTS if found[verdict]}

    @property
    def notes(self) -> list[str]:
        notes = [f"Warning: {warning}." for warning in self.warnings]
        if assumed := self.manuscript.assumed:
            notes.append(f"Without a column, the study's default was taken: {levels_text(assumed)}.")
        if blank := self.manuscript.blank:
            notes.append(f"Not audited: {counted(blank, 'row')} without a number.")
        if self.replicates:
            notes.append(
                f"The table is taken as simulated, with {self.replicates:,} replicates. By chance alone, about 2 in "
                "100 sound numbers are unexplained, and more if they share their samples."
            )
            if "exact" not in self.study.methods:
                notes.append("The correct values are simulated too.")
        elif self.counts.get("unexplained"):
            notes.append("If the table was simulated, give --replicates N.")
        return notes

    def text(self) -> str:
        lines = []
        for entry, number in self.rows:
            if number.departs:
                cell = number.cell if entry.at else number.printed.quantity
                lines.append(f"line {entry.line}: {cell}")
                verdict = f"{number.verdict}. {number.note}".rstrip()
                lines.append(f"  printed {entry.shown}, correct {number.text('correct')}: {verdict}")
        counts = [[f"  {count:,}", verdict, VERDICTS[verdict]] for verdict, count in self.counts.items()]
        summary = f"{counted(len(self.numbers), 'number')} audited against {self.study.name}:"
        return "\n".join([*([*lines, ""] if lines else []), summary, columns(counts, right=[0]), *self.notes])

    def table(self) -> Table:
        factors = list(dict.fromkeys(dim for entry in self.manuscript.entries for dim in entry.at))
        rows = []
        for entry, number in self.rows:
            levels = [level_text(entry.at[dim], 12) if dim in entry.at else "" for dim in factors]
            finding = [entry.shown, number.text("correct"), number.verdict, number.note]
            rows.append([str(entry.line), *levels, entry.estimator, entry.measure, *finding])
        headings = ["line", *factors, "estimator", "measure", "printed", "correct", "verdict", "note"]
        return Table.plain(f"Audit against {self.study.name}", headings, rows, self.notes)

    def to_dict(self) -> dict[str, Any]:
        numbers = [
            {
                "line": entry.line,
                "levels": entry.at,
                "estimator": entry.estimator,
                "measure": entry.measure,
                "printed": entry.shown,
                **{key: getattr(number, key) for key in ("correct", "spread", "verdict", "note")},
            }
            for entry, number in self.rows
        ]
        found: dict[str, Any] = json_values({"counts": self.counts, "numbers": numbers, "notes": self.notes})
        return found
