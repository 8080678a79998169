"""A verdict for each number of a user's table."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cache, partial

import numpy as np

from shrinkcube.errors import UsageError
from shrinkcube.manuscript.reading import Entry
from shrinkcube.manuscript.reruns import reruns
from shrinkcube.models.factor import Level
from shrinkcube.models.laws import Array
from shrinkcube.models.spec import Study
from shrinkcube.papers.audit import Number, Rule, first_verdict, within_spread
from shrinkcube.papers.experiment import REPEATS, SEED, Fit, fit_row, simulated_rules
from shrinkcube.papers.printed import Printed
from shrinkcube.risk.block import Result
from shrinkcube.risk.cells import check_simulation, compute_block
from shrinkcube.risk.groups import VariableGroup
from shrinkcube.risk.measures import mean_named

# Enough to learn whether a simulated quantity has a mean and a variance.
_TRIAL = 4096


@dataclass(frozen=True)
class _Correct:
    value: float
    is_exact: bool
    has_variance: bool
    why_undefined: str


def judged(study: Study, entries: Sequence[Entry], replicates: int | None) -> tuple[list[Number], list[str]]:
    """The entries with their verdicts, and any warnings. With `replicates`, the table is taken as simulated."""
    if replicates is not None:
        check_simulation(replicates, SEED)
    elif "exact" not in study.methods and any(each.group.statistics for each in entries):
        raise UsageError(f"{study.name} has no exact method, so its table was simulated; give --replicates N")
    warnings: set[str] = set()

    @cache
    def computed(group: VariableGroup, cell: tuple[Level, ...], count: int | None) -> Result:
        result = compute_block(
            study, group, {dim: (x,) for dim, x in zip(group.dims, cell, strict=True)}, count, SEED
        )
        warnings.update(result.warnings)
        return result

    def correct_value(entry: Entry) -> _Correct:
        is_exact = "exact" in study.methods or not entry.group.statistics
        result = computed(entry.group, tuple(entry.at.values()), None if is_exact else _TRIAL)
        has_variance = True
        if replicates and entry.group.statistics:
            trial = computed(entry.group, tuple(entry.at.values()), _TRIAL)
            has_variance = math.isfinite(trial.values[f"{entry.measure}_mcse"].item())
        reasons = "; ".join(sorted(result.reasons.get(entry.measure, ())))
        return _Correct(result.values[entry.measure].item(), is_exact, has_variance, reasons)

    correct = [correct_value(each) for each in entries]
    printed = [Printed(f"{each.measure} of {each.estimator}", each.at, each.text) for each in entries]  # type: ignore[arg-type]
    fits = _fits(study, entries, printed, correct, replicates) if replicates else {}
    numbers = []
    proofs = _proofs(study, entries, printed)
    for index, (each, right) in enumerate(zip(printed, correct, strict=True)):
        fit = fits.get(index)
        rules, otherwise = _rules(each, right, fit, proofs[index]), fit.words if fit else ""
        verdict = first_verdict(rules, otherwise)
        numbers.append(Number(each, right.value, ".6g", *verdict, spread=fit.spread if fit else None))
    return numbers, sorted(warnings)


def _rules(printed: Printed, correct: _Correct, fit: Fit | None, proof: str) -> Iterator[Rule]:
    yield math.isnan(correct.value), "undefined", f"It has no value: {correct.why_undefined}."
    yield math.isinf(printed.value) and printed.value == correct.value, "confirmed", ""
    yield math.isinf(correct.value), "undefined", "The quantity is infinite, so no number can stand for it."
    yield math.isinf(printed.value), "unexplained", "The quantity is finite."
    # The ratio of two means is no estimate of 0 where its denominator is infinite.
    yield bool(fit) and correct.value == 0 and not correct.has_variance, "undefined", "Its risk is infinite."
    if fit:
        yield from simulated_rules(fit, proof if printed.value < 0 or not fit.inside else "")
        yield fit.inside, "unexplained", fit.words
    else:
        yield printed.agrees(correct.value), "confirmed", ""
    fits: Callable[[Printed], bool] = (
        partial(within_spread, spread=fit.spread) if fit else lambda x: x.agrees(correct.value)
    )
    # A spread that is wide beside the number would hold a retyped one by chance.
    telling = not fit or fit.spread[1] - fit.spread[0] < abs(printed.value)
    for text, note in _retyped(printed.text, digits=not fit) if telling else ():
        yield fits(replace(printed, text=text)), "misprint", note
    yield bool(proof), "impossible", proof


def _retyped(text: str, *, digits: bool) -> Iterator[tuple[str, str]]:
    """What the number might have been before a typing error. Too few digits would fit one by chance."""
    number = Decimal(text)
    sign, figures, exponent = number.as_tuple()
    if len(figures) >= 2:
        yield str(-number), "The sign is wrong."
        yield str(number.scaleb(-2)), "It is 100 times too large. If it is a percentage, add %."
        for places in (-3, -1, 1, 2, 3):
            yield str(number.scaleb(places)), "The decimal point is misplaced."
    for i in range(len(figures) - 1 if digits and len(figures) >= 3 else 0):
        swapped = (*figures[:i], figures[i + 1], figures[i], *figures[i + 2 :])
        yield str(Decimal((sign, swapped, int(exponent)))), "Two digits are swapped."


def _rows(entries: Sequence[Entry], chosen: Sequence[int]) -> list[list[int]]:
    """The numbers that must have come from the same samples: those of one estimator in one cell."""
    rows = defaultdict(list)
    for index in chosen:
        rows[entries[index].estimator, *entries[index].at.items()].append(index)
    return list(rows.values())


def _proofs(study: Study, entries: Sequence[Entry], printed: Sequence[Printed]) -> list[str]:
    """For each number, why no sample can give it, or nothing."""
    proofs = [""] * len(entries)
    for row in _rows(entries, [i for i, each in enumerate(printed) if math.isfinite(each.value)]):
        by_measure = {entries[index].measure: index for index in row}
        if {"rel_bias", "rel_mse"} <= set(by_measure):
            bias, mse = (printed[by_measure[name]] for name in ("rel_bias", "rel_mse"))
            if max(abs(bias.value) - bias.unit, 0) ** 2 > mse.value + mse.unit:
                for name in ("rel_bias", "rel_mse"):
                    proofs[by_measure[name]] = "The mean squared error is less than the square of the bias."
        for index in row:
            entry, value = entries[index], printed[index].value
            mean = mean_named(study, entry.estimator, entry.group.mean)
            if mean.bounded and not 0 <= value <= 1:
                proofs[index] = "A share lies from 0 to 1."
            elif mean.relative and entry.measure != "rel_bias" and value < 0:
                proofs[index] = "A loss is never negative."
    return proofs


def _fits(
    study: Study,
    entries: Sequence[Entry],
    printed: Sequence[Printed],
    correct: list[_Correct],
    replicates: int,
) -> dict[int, Fit]:
    """How each simulated number sits among reruns. Where no exact value is known, theirs goes into `correct`."""
    alike = defaultdict(list)
    for index, each in enumerate(entries):
        if (
            each.group.statistics
            and math.isfinite(correct[index].value)
            and math.isfinite(printed[index].value)
        ):
            alike[each.group, *(each.at.get(name) for name in study.fixed_factors)].append(index)
    repeats: dict[int, Array] = {}
    for indices in alike.values():
        found, pooled, size = reruns(study, [entries[index] for index in indices], replicates)
        for index, values, mean in zip(indices, found, pooled, strict=True):
            right = correct[index] = (
                correct[index] if correct[index].is_exact else replace(correct[index], value=mean)
            )
            if size < replicates and right.has_variance:
                # A spread narrows with the root of the replicates, but not below the error of its own centre.
                scale = math.sqrt(size / replicates + (not right.is_exact) / REPEATS)
                values = right.value + (values - (mean if not right.is_exact else right.value)) * scale
            # A rerun in which no replicate counts gives no number.
            repeats[index] = np.resize(values[np.isfinite(values)], REPEATS)

    def fit_of(row: list[int], digits: int) -> dict[int, Fit]:
        own = fit_row([printed[index] for index in row], np.array([repeats[index] for index in row]), digits)
        return dict(zip(row, own, strict=True))

    fits: dict[int, Fit] = {}
    for row in _rows(entries, list(repeats)):
        digits = max(4, *(len(Decimal(printed[index].text).as_tuple().digits) + 1 for index in row))
        fits |= fit_of(row, digits)
        # A number that is out by itself must not count against the rest of its row.
        if 0 < len(rest := [index for index in row if fits[index].inside]) < len(row):
            fits |= fit_of(rest, digits)
    return fits
