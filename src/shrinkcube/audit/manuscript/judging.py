"""A verdict for each number of a user's table."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cache, partial

import numpy as np

from shrinkcube.audit.manuscript.reading import Entry
from shrinkcube.audit.manuscript.reruns import reruns, with_fits
from shrinkcube.audit.printed import Printed
from shrinkcube.audit.spread import REPEATS, SEED, RerunCheck, fit_row, simulated_rules
from shrinkcube.audit.verdicts import Number, Rule, first_verdict, within_spread
from shrinkcube.errors import UsageError
from shrinkcube.laws.base import Array
from shrinkcube.modelling.factor import Level
from shrinkcube.modelling.study import Study
from shrinkcube.risk.block import BlockResult
from shrinkcube.risk.grid import check_simulation, compute_block
from shrinkcube.risk.groups import VariableGroup
from shrinkcube.risk.measures import mean_named

# Enough to learn whether a simulated quantity has a mean and a variance.
_PILOT_REPLICATES = 4096


@dataclass(frozen=True)
class _CorrectValue:
    value: float
    is_exact: bool
    has_variance: bool
    why_undefined: str


def judge_entries(
    study: Study, entries: Sequence[Entry], replicates: int | None
) -> tuple[list[Number], list[str]]:
    """The entries with their verdicts, and any warnings. With `replicates`, the table is taken as simulated."""
    if replicates is not None:
        check_simulation(replicates, SEED)
    elif "exact" not in study.methods and any(entry.group.statistics for entry in entries):
        raise UsageError(f"{study.name} has no exact method, so its table was simulated; give --replicates N")
    warnings: set[str] = set()

    @cache
    def computed(group: VariableGroup, cell: tuple[Level, ...], count: int | None) -> BlockResult:
        levels: dict[str, tuple[Level, ...]] = {dim: (x,) for dim, x in zip(group.dims, cell, strict=True)}
        with with_fits(study, group, levels, count or 0) as (reader, own):
            result = compute_block(reader, own, levels, count, SEED)
        warnings.update(result.warnings)
        return result

    def correct_value(entry: Entry) -> _CorrectValue:
        is_exact = "exact" in study.methods or not entry.group.statistics
        result = computed(entry.group, tuple(entry.at.values()), None if is_exact else _PILOT_REPLICATES)
        has_variance = True
        if replicates and entry.group.statistics:
            pilot = computed(entry.group, tuple(entry.at.values()), _PILOT_REPLICATES)
            has_variance = math.isfinite(pilot.values[f"{entry.measure}_mcse"].item())
        reasons = "; ".join(sorted(result.reasons.get(entry.measure, ())))
        return _CorrectValue(result.values[entry.measure].item(), is_exact, has_variance, reasons)

    correct = [correct_value(entry) for entry in entries]
    printed = [Printed(f"{entry.measure} of {entry.estimator}", entry.at, entry.text) for entry in entries]  # type: ignore[arg-type]
    checks = _rerun_checks(study, entries, printed, correct, replicates) if replicates else {}
    numbers = []
    reasons = _impossibilities(study, entries, printed)
    for index, (number, right) in enumerate(zip(printed, correct, strict=True)):
        check = checks.get(index)
        rules, otherwise = _rules(number, right, check, reasons[index]), check.words if check else ""
        verdict = first_verdict(rules, otherwise)
        numbers.append(Number(number, right.value, ".6g", *verdict, spread=check.spread if check else None))
    return numbers, sorted(warnings)


def _rules(
    printed: Printed, correct: _CorrectValue, check: RerunCheck | None, impossibility: str
) -> Iterator[Rule]:
    yield math.isnan(correct.value), "undefined", f"It has no value: {correct.why_undefined}."
    yield math.isinf(printed.value) and printed.value == correct.value, "confirmed", ""
    yield math.isinf(correct.value), "undefined", "The quantity is infinite, so no number can stand for it."
    yield math.isinf(printed.value), "unexplained", "The quantity is finite."
    # The ratio of two means is no estimate of 0 where its denominator is infinite.
    infinite_risk = correct.value == 0 and not correct.has_variance
    yield bool(check) and infinite_risk, "undefined", "Its risk is infinite."
    if check:
        yield from simulated_rules(check, impossibility if printed.value < 0 or not check.inside else "")
        yield check.inside, "unexplained", check.words
    else:
        yield printed.agrees(correct.value), "confirmed", ""
    agrees: Callable[[Printed], bool] = (
        partial(within_spread, spread=check.spread) if check else lambda x: x.agrees(correct.value)
    )
    # A spread that is wide beside the number would hold a corrected one by chance.
    narrow = not check or check.spread[1] - check.spread[0] < abs(printed.value)
    for text, note in _typing_corrections(printed.text, swaps=not check) if narrow else ():
        yield agrees(replace(printed, text=text)), "misprint", note
    yield bool(impossibility), "impossible", impossibility


def _typing_corrections(text: str, *, swaps: bool) -> Iterator[tuple[str, str]]:
    """What the number might have been before a typing error. Too few digits would fit one by chance."""
    number = Decimal(text)
    sign, digits, exponent = number.as_tuple()
    if len(digits) >= 2:
        yield str(-number), "The sign is wrong."
        yield str(number.scaleb(-2)), "It is 100 times too large. If it is a percentage, add %."
        for places in (-3, -1, 1, 2, 3):
            yield str(number.scaleb(places)), "The decimal point is misplaced."
    for i in range(len(digits) - 1 if swaps and len(digits) >= 3 else 0):
        swapped = (*digits[:i], digits[i + 1], digits[i], *digits[i + 2 :])
        yield str(Decimal((sign, swapped, int(exponent)))), "Two digits are swapped."


def _rows(entries: Sequence[Entry], chosen: Sequence[int]) -> list[list[int]]:
    """The numbers that must have come from the same samples: those of one estimator in one cell."""
    rows = defaultdict(list)
    for index in chosen:
        rows[entries[index].estimator, *entries[index].at.items()].append(index)
    return list(rows.values())


def _impossibilities(study: Study, entries: Sequence[Entry], printed: Sequence[Printed]) -> list[str]:
    """For each number, why no sample can give it, or nothing."""
    reasons = [""] * len(entries)
    for row in _rows(entries, [i for i, number in enumerate(printed) if math.isfinite(number.value)]):
        by_measure = {entries[index].measure: index for index in row}
        if {"rel_bias", "rel_mse"} <= set(by_measure):
            bias, mse = (printed[by_measure[name]] for name in ("rel_bias", "rel_mse"))
            if max(abs(bias.value) - bias.unit, 0) ** 2 > mse.value + mse.unit:
                for name in ("rel_bias", "rel_mse"):
                    reasons[by_measure[name]] = "The mean squared error is less than the square of the bias."
        for index in row:
            entry, value = entries[index], printed[index].value
            mean = mean_named(study, entry.estimator, entry.group.mean)
            if mean.bounded and not 0 <= value <= 1:
                reasons[index] = "A share lies from 0 to 1."
            elif mean.relative and entry.measure != "rel_bias" and value < 0:
                reasons[index] = "A loss is never negative."
    return reasons


def _rerun_checks(
    study: Study,
    entries: Sequence[Entry],
    printed: Sequence[Printed],
    correct: list[_CorrectValue],
    replicates: int,
) -> dict[int, RerunCheck]:
    """Each simulated number, checked against reruns. Where no exact value is known, theirs goes into `correct`."""
    alike = defaultdict(list)
    for index, entry in enumerate(entries):
        is_finite = math.isfinite(correct[index].value) and math.isfinite(printed[index].value)
        if entry.group.statistics and is_finite:
            alike[entry.group, *(entry.at.get(name) for name in study.fixed_factors)].append(index)
    repeats: dict[int, Array] = {}
    for indices in alike.values():
        found, pooled, size = reruns(study, [entries[index] for index in indices], replicates)
        for index, values, mean in zip(indices, found, pooled, strict=True):
            if not correct[index].is_exact:
                correct[index] = replace(correct[index], value=mean)
            right = correct[index]
            if size < replicates and right.has_variance:
                # A spread narrows with the root of the replicates, but not below the error of its own centre.
                scale = math.sqrt(size / replicates + (0 if right.is_exact else 1 / REPEATS))
                values = right.value + (values - right.value) * scale
            # A rerun in which no replicate counts gives no number.
            repeats[index] = np.resize(values[np.isfinite(values)], REPEATS)

    def check_row(row: list[int], digits: int) -> dict[int, RerunCheck]:
        own = fit_row([printed[index] for index in row], np.array([repeats[index] for index in row]), digits)
        return dict(zip(row, own, strict=True))

    checks: dict[int, RerunCheck] = {}
    for row in _rows(entries, list(repeats)):
        digits = max(4, *(len(Decimal(printed[index].text).as_tuple().digits) + 1 for index in row))
        checks |= check_row(row, digits)
        # A number that is out by itself must not count against the rest of its row.
        if 0 < len(rest := [index for index in row if checks[index].inside]) < len(row):
            checks |= check_row(rest, digits)
    return checks
