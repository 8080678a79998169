"""`estimate --by`: an answer for each group, side by side."""

from dataclasses import dataclass
from typing import Any

from shrinkcube.errors import UsageError
from shrinkcube.lifedata.analysis import Answer, Question, described, from_sample, sample_of
from shrinkcube.lifedata.reading.load import Loaded
from shrinkcube.lifedata.reading.numbers import quoted
from shrinkcube.lifedata.render_text import account_lines, fit_heading, interval_text
from shrinkcube.lifedata.sample import Sample
from shrinkcube.lifedata.wording import amount, percent, quantity_name, wrapped
from shrinkcube.text import columns, counted


@dataclass(frozen=True)
class Comparison:
    """The result of `estimate` with `by`. `str(comparison)` is the text that the command prints."""

    by: str
    groups: dict[str, Answer]
    unanswered: dict[str, str]
    """For each group that has no estimate, the reason."""
    warnings: list[str]
    """What holds for all the groups. Each answer has its own warnings too."""

    def to_dict(self) -> dict[str, Any]:
        groups = {name: answer.to_dict() for name, answer in self.groups.items()}
        return {"by": self.by, "groups": groups, "unanswered": self.unanswered, "warnings": self.warnings}

    def __str__(self) -> str:
        first = next(iter(self.groups.values()))
        read = f"Read {counted(len(self.groups) + len(self.unanswered), 'group')}, by {quoted(self.by)}."
        blocks = [wrapped(read) + account_lines(first.data), *self._tables(first)]
        notes = [f"For {quoted(name)}, {why}" for name, why in self.unanswered.items()]
        notes += [f"Warning: {warning}" for warning in self.warnings]
        shared: dict[tuple[str, str], list[str]] = {}
        for name, answer in self.groups.items():
            said = [("Warning", each) for each in answer.warnings if each not in self.warnings]
            for note in said + [("Withheld", each) for each in answer.withheld]:
                shared.setdefault(note, []).append(quoted(name))
        notes += [f"{kind} for {', '.join(names)}: {text}" for (kind, text), names in shared.items()]
        notes.append("For one group's whole answer, give --where COLUMN=VALUE in place of --by.")
        blocks.append([line for note in notes for line in wrapped(note)])
        return "\n\n".join("\n".join(block) for block in blocks)

    def _tables(self, first: Answer) -> list[list[str]]:
        names = [name if name.isprintable() and len(name) <= 30 else quoted(name) for name in self.groups]
        answers, unit = list(self.groups.values()), first.data.unit
        rows = [["", "units", "failures", "plan"]]
        rows += [
            [name, f"{each.data.n:,}", f"{each.data.failures:,}", each.data.plan]
            for name, each in zip(names, answers, strict=True)
        ]
        tables = [rows]
        rows = [fit_heading(first)]
        for quantity in first.mle.intervals:
            rows.append([quantity_name(first, quantity), "", ""])
            for name, each in zip(names, answers, strict=True):
                value = getattr(each.mle, quantity)
                text = "none" if value is None else amount(value, quantity, unit)
                rows.append([f"  {name}", text, interval_text(each.mle, quantity)])
        tables.append(rows)
        if first.guess:
            quantity = quantity_name(first, first.recommended.quantity)
            rows = [[f"Recommended {quantity}", "estimate", "by", "worst error"]]
            for name, each in zip(names, answers, strict=True):
                chosen = each.recommended
                row = next((row for row in each.estimates if row.name == chosen.name), None)
                error = percent(row.risk.worst_rel_mse) if row and row.risk else "-"
                label = row.label if row else "maximum likelihood"
                rows.append([f"  {name}", amount(chosen.value, chosen.quantity, unit), label, error])
            tables.append(rows)
        return [columns(rows).split("\n") for rows in tables]


def compare(loaded: Loaded, question: Question) -> tuple[Comparison, dict[str, Sample]]:
    """The comparison, and the sample of each group that has an answer."""
    answers, samples, unanswered = {}, {}, {}
    for name, records in loaded.groups.items():
        try:
            sample, doubts = sample_of(records, question)
            data = described(sample, records, loaded)
            answers[name] = from_sample(sample, data, question, [*loaded.warnings, *doubts])[0]
            samples[name] = sample
        except UsageError as why:
            unanswered[name] = str(why)
    if not answers:
        name, reason = next(iter(unanswered.items()))
        raise UsageError(f"no group has an estimate. For {quoted(name)}: {reason}")
    return Comparison(loaded.by, answers, unanswered, list(loaded.warnings)), samples
