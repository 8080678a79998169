"""`estimate --by`: an answer for each group, side by side."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from shrinkcube.errors import UsageError
from shrinkcube.lifedata.analysis import Answer, Question, analyse_records, sample_of
from shrinkcube.lifedata.fits.model import Model
from shrinkcube.lifedata.formatting import (
    LABELS,
    format_error,
    format_number,
    quantity_name,
    with_unit,
    wrapped,
)
from shrinkcube.lifedata.output.answer_text import estimate_cells, fit_heading, read_lines
from shrinkcube.lifedata.pooling import Pooled, pool
from shrinkcube.lifedata.reading.columns import code
from shrinkcube.lifedata.reading.load import LoadedData
from shrinkcube.lifedata.result import estimate_named
from shrinkcube.lifedata.sample import Records
from shrinkcube.text.json_values import json_values
from shrinkcube.text.terminal import columns, counted, quoted

MAX_GROUPS, MAX_POOLED_GROUPS = 50, 20_000


@dataclass(frozen=True)
class Comparison:
    """The result of `estimate` with `by`. `str(comparison)` is the text that the command prints."""

    by: str
    groups: dict[str, Answer]
    unanswered: dict[str, str]
    """For each group that has no estimate, the reason."""
    warnings: list[str]
    """The warnings that hold for all the groups. Each answer has its own too."""
    read: list[str]
    pooled: Pooled | None = None

    def to_dict(self) -> dict[str, Any]:
        groups = {name: answer.to_dict() for name, answer in self.groups.items()}
        whole = {"by": self.by, "groups": groups, "unanswered": self.unanswered, "warnings": self.warnings}
        return whole | ({"pooled": json_values(asdict(self.pooled))} if self.pooled else {})

    def __str__(self) -> str:
        names = self.pooled.groups if self.pooled else [*self.groups, *self.unanswered]
        read = f"Read {counted(len(names), 'group')}, by {quoted(self.by)}."
        blocks = [wrapped(read) + read_lines(self.read)]
        blocks += [self.pooled.lines(list(map(_label, names)))] if self.pooled else self._tables()
        notes = [f"For {quoted(name)}, {why}" for name, why in self.unanswered.items()]
        notes += [f"Warning: {warning}" for warning in self.warnings]
        shared: dict[tuple[str, str], list[str]] = {}
        for name, answer in self.groups.items():
            own = [("Warning", text) for text in answer.warnings if text not in self.warnings]
            for note in own + [("Withheld", text) for text in answer.withheld]:
                shared.setdefault(note, []).append(quoted(name))
        notes += [f"{kind} for {', '.join(names)}: {text}" for (kind, text), names in shared.items()]
        if not self.pooled and any(not answer.data.failures for answer in self.groups.values()):
            notes.append("With --pool, a group that has no failure borrows a rate from the others.")
        notes.append("For one group's whole answer, give --where COLUMN=VALUE in place of --by.")
        blocks.append([line for note in notes for line in wrapped(note)])
        return "\n\n".join("\n".join(block) for block in blocks)

    def _tables(self) -> list[list[str]]:
        named = [(_label(name), answer) for name, answer in self.groups.items()]
        first = named[0][1]
        unit, rows = first.data.unit, [["", "units", "failures", "plan"]]
        for name, answer in named:
            rows.append([name, f"{answer.data.n:,}", f"{answer.data.failures:,}", answer.data.plan])
        tables = [rows]
        rows = [fit_heading(first)]
        for quantity in first.mle.intervals:
            rows.append([quantity_name(first, quantity), "", ""])
            rows += [[f"  {name}", *estimate_cells(answer.mle, quantity, unit)] for name, answer in named]
        tables.append(rows)
        if first.guess:
            quantity = quantity_name(first, first.recommended.quantity)
            rows = [[f"Recommended {quantity}", "estimate", "by", "worst error"]]
            for name, answer in named:
                chosen = answer.recommended
                row = estimate_named(answer.estimates, chosen.name)
                error = format_error(row.risk.worst_rel_mse) if row and row.risk else "-"
                label = row.label if row else LABELS[chosen.name]
                rows.append([f"  {name}", with_unit(chosen.value, chosen.quantity, unit), label, error])
            tables.append(rows)
        if first.demonstration:
            rows = [["The quoted mean life", "lower bound", "verdict"]]
            shown = [(name, answer.demonstration) for name, answer in named if answer.demonstration]
            tables.append(
                rows + [[f"  {name}", format_number(x.lower_bound), x.verdict] for name, x in shown]
            )
        return [columns(rows).split("\n") for rows in tables]


def _label(name: str) -> str:
    return name if name.isprintable() and len(name) <= 30 else quoted(name)


def _groups(loaded: LoadedData, most: int) -> dict[str, Records]:
    """Each group's records. Where the groups are failure modes, each has every unit, failed or surviving."""
    records, found = loaded.records, dict[str, tuple[int, str]]()
    # Cells that differ only in spelling are one group, which is named by the first.
    numbers = {
        cell: found.setdefault(code(cell), (len(found), cell))[0] for cell in dict.fromkeys(loaded.labels)
    }
    names = [name or "(blank)" for _, name in found.values()]
    members = np.array([numbers[cell] for cell in loaded.labels])[records.rows]
    if len(names) > most:
        pooling = f", or give --pool for up to {MAX_POOLED_GROUPS:,}" if most < MAX_POOLED_GROUPS else ""
        raise UsageError(
            f"{quoted(loaded.by)} holds more than {most:,} groups. Pick some with --where{pooling}."
        )
    if not loaded.by_mode:
        ends = np.cumsum(np.bincount(members, minlength=len(names)))
        rows = np.split(np.argsort(members, kind="stable"), ends[:-1])
        return {name: records.only(own) for name, own in zip(names, rows, strict=True)}
    if not records.failed.any():
        raise UsageError(f"--by {quoted(loaded.by)} would compare failure modes, but no unit failed.")
    return {names[mode]: records.failing_only(members == mode) for mode in np.unique(members[records.failed])}


def compare(loaded: LoadedData, question: Question, pooling: bool) -> tuple[Comparison, dict[str, Model]]:
    """The comparison, and the fitted model of each group that has an answer. Too many groups are only pooled."""
    groups = _groups(loaded, MAX_POOLED_GROUPS if pooling and not loaded.by_mode else MAX_GROUPS)
    answers, models, samples, unanswered = {}, {}, {}, {}
    for name, records in groups.items():
        try:
            if pooling:
                samples[name] = sample_of(records, question)[0]
            if len(groups) <= MAX_GROUPS:
                answers[name], _, models[name] = analyse_records(records, loaded, question)
        except UsageError as why:
            unanswered[name] = str(why)
    if not (answers or samples):
        name, reason = next(iter(unanswered.items()))
        raise UsageError(f"no group has an estimate. For {quoted(name)}: {reason}")
    pooled, warnings = pool(samples, question.confidence, loaded.unit) if pooling else (None, [])
    warnings = [*loaded.warnings, *warnings]
    return Comparison(loaded.by, answers, unanswered, warnings, loaded.notes, pooled), models
