"""`estimate --by`: an answer for each group, side by side."""

from dataclasses import dataclass
from typing import Any

from shrinkcube.errors import UsageError
from shrinkcube.lifedata.analysis import Answer, Question, analyse_records
from shrinkcube.lifedata.formatting import format_error, quantity_name, with_unit, wrapped
from shrinkcube.lifedata.output.answer_text import estimate_cells, fit_heading, read_lines
from shrinkcube.lifedata.reading.load import LoadedData
from shrinkcube.lifedata.result import estimate_named
from shrinkcube.lifedata.sample import Sample
from shrinkcube.text.terminal import columns, counted, quoted


@dataclass(frozen=True)
class Comparison:
    """The result of `estimate` with `by`. `str(comparison)` is the text that the command prints."""

    by: str
    groups: dict[str, Answer]
    unanswered: dict[str, str]
    """For each group that has no estimate, the reason."""
    warnings: list[str]
    """The warnings that hold for all the groups. Each answer has its own too."""

    def to_dict(self) -> dict[str, Any]:
        groups = {name: answer.to_dict() for name, answer in self.groups.items()}
        return {"by": self.by, "groups": groups, "unanswered": self.unanswered, "warnings": self.warnings}

    def __str__(self) -> str:
        first = next(iter(self.groups.values()))
        read = f"Read {counted(len(self.groups) + len(self.unanswered), 'group')}, by {quoted(self.by)}."
        blocks = [wrapped(read) + read_lines(first.data), *self._tables(first)]
        notes = [f"For {quoted(name)}, {why}" for name, why in self.unanswered.items()]
        notes += [f"Warning: {warning}" for warning in self.warnings]
        shared: dict[tuple[str, str], list[str]] = {}
        for name, answer in self.groups.items():
            own = [("Warning", text) for text in answer.warnings if text not in self.warnings]
            for note in own + [("Withheld", text) for text in answer.withheld]:
                shared.setdefault(note, []).append(quoted(name))
        notes += [f"{kind} for {', '.join(names)}: {text}" for (kind, text), names in shared.items()]
        notes.append("For one group's whole answer, give --where COLUMN=VALUE in place of --by.")
        blocks.append([line for note in notes for line in wrapped(note)])
        return "\n\n".join("\n".join(block) for block in blocks)

    def _tables(self, first: Answer) -> list[list[str]]:
        named = [
            (name if name.isprintable() and len(name) <= 30 else quoted(name), answer)
            for name, answer in self.groups.items()
        ]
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
                label = row.label if row else "maximum likelihood"
                rows.append([f"  {name}", with_unit(chosen.value, chosen.quantity, unit), label, error])
            tables.append(rows)
        return [columns(rows).split("\n") for rows in tables]


def compare(loaded: LoadedData, question: Question) -> tuple[Comparison, dict[str, Sample]]:
    """The comparison, and the sample of each group that has an answer."""
    answers, samples, unanswered = {}, {}, {}
    for name, records in loaded.groups.items():
        try:
            answers[name], _, samples[name] = analyse_records(records, loaded, question)
        except UsageError as why:
            unanswered[name] = str(why)
    if not answers:
        name, reason = next(iter(unanswered.items()))
        raise UsageError(f"no group has an estimate. For {quoted(name)}: {reason}")
    return Comparison(loaded.by, answers, unanswered, list(loaded.warnings)), samples
