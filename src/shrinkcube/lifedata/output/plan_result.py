"""The answer to `plan`, as typed records and as text. `Plan.to_dict()` is the command's JSON."""

from dataclasses import asdict, dataclass
from typing import Any

from shrinkcube.lifedata.formatting import NAMES, RMS_NOTE, format_error, format_number, format_range, wrapped
from shrinkcube.risk.certificate import Certificate
from shrinkcube.text.json_values import json_values
from shrinkcube.text.terminal import columns, counted

LABELS = {"minimax": "minimax, with the guess", "mle": "maximum likelihood", "mmse": "least-error"}


@dataclass(frozen=True)
class Option:
    """What one estimator needs. `failures` is None if the most that are considered do not suffice."""

    estimator: str
    failures: int | None
    worst_error: float | None
    expected_length: float | None = None
    """The mean time to the last failure, if the guess is right."""
    expected_length_range: tuple[float, float] | None = None
    """The mean time to the last failure at the two ends of the range of truths."""
    certificate: Certificate | None = None


@dataclass(frozen=True)
class Plan:
    """The result of `plan`. `str(plan)` is the text that the command prints."""

    quantity: str
    guess: float | None
    at: float | None
    within: float
    truth_range: tuple[float, float] | None
    error: float
    units: int | None
    most_failures: int
    with_guess: Option
    without_guess: Option
    """What maximum likelihood needs; for a shape, the least-error estimator."""
    best_without_guess: Option | None
    """What the least-error multiple of maximum likelihood needs. A reliability has none."""

    @property
    def options(self) -> list[Option]:
        """The options, with each estimator once."""
        options = self.with_guess, self.without_guess, self.best_without_guess
        return list(dict.fromkeys(filter(None, options)))

    @property
    def subject(self) -> str:
        """The quantity and its range, in words."""
        name = NAMES[self.quantity] + (f" at {format_number(self.at)}" if self.at else "")
        if self.truth_range is None:
            return f"a {name} within a factor of {self.within:.10g} of the guess"
        return f"a {name} from {format_range(self.truth_range, self.quantity)}"

    def to_dict(self) -> dict[str, Any]:
        """The plan as plain JSON values."""
        return dict(json_values(asdict(self)))

    def __str__(self) -> str:
        opening = f"To estimate {self.subject}, with a worst error of {100 * self.error:.6g}% or less:"
        table = [self._table(), *wrapped(self._footnote(), "  ")]
        blocks = [wrapped(opening), table, wrapped(self._verdict())]
        return "\n\n".join("\n".join(block) for block in blocks)

    def _count(self, option: Option) -> str:
        return f"over {self.most_failures:,}" if option.failures is None else f"{option.failures:,}"

    def _table(self) -> str:
        rows = [["", "failures", "worst error", "expected length"]]
        for option in self.options:
            error = "-" if option.worst_error is None else format_error(option.worst_error**2)
            length = "too few units"
            if ends := option.expected_length_range:
                length = f"{format_number(option.expected_length)} ({format_range(ends, 'mean')})"
            rows.append([LABELS[option.estimator], self._count(option), error, length])
        has_lengths = any(option.expected_length is not None for option in self.options)
        return columns(rows if has_lengths else [row[:-1] for row in rows])

    def _footnote(self) -> str:
        notes = [RMS_NOTE]
        for_length = {"--units": self.units, f"--guess-{self.quantity}": self.guess}
        if self.quantity == "reliability":
            for_length["--at"] = self.at
        if self.quantity == "shape":
            notes.append(
                f"These errors are for {self.units:,} units, and rest on a chi-square approximation."
            )
        elif missing := [flag for flag, value in for_length.items() if value is None]:
            notes.append(f"For the length of the test, add {' and '.join(missing)}.")
        elif self.units and any(option.expected_length is not None for option in self.options):
            notes.append(
                f"Lengths are for {counted(self.units, 'unit')}, not replaced, if the guess is right (and at the "
                "ends of the range)."
            )
        return " ".join(notes)

    def _verdict(self) -> str:
        failures, without = self.with_guess.failures, self._count(self.without_guess)
        if failures is None:
            return f"No test of up to {counted(self.most_failures, 'failure')} is enough. Accept a larger --error."
        if failures == 0:
            return "No test is needed: the range alone is that narrow. Take the harmonic mean of its ends."
        if self.units is not None and failures > self.units:
            return f"{counted(self.units, 'unit')} cannot give {failures:,} failures. Put more on test."
        for rival in self.options[1:]:
            if rival.failures == failures:
                return (
                    f"Run the test to {counted(failures, 'failure')}. The guess saves none: "
                    f"{LABELS[rival.estimator]} needs no more."
                )
        return (
            f"Run the test to {counted(failures, 'failure')}, against {without} without the guess, and take the "
            "minimax row of `shrinkcube estimate`. The error holds only if the truth is in the range."
        )
