"""An answer as one screen of plain text."""

import math
from dataclasses import replace

from shrinkcube.lifedata.formatting import format_value, quantity_name, with_unit, wrapped
from shrinkcube.lifedata.intervals import GIVEN, ONE_SIDED, Interval
from shrinkcube.lifedata.output.advice_text import guess_lines, verdict_lines
from shrinkcube.lifedata.result import Analysis, Fit
from shrinkcube.text.terminal import columns


def render_text(answer: Analysis) -> str:
    blocks = [wrapped(f"Read {answer.data.description}.") + read_lines(answer.data.read), _fit_table(answer)]
    if answer.guess:
        blocks.append(guess_lines(answer, answer.guess))
    blocks.append(verdict_lines(answer))
    return "\n\n".join("\n".join(block) for block in blocks)


def read_lines(read: list[str]) -> list[str]:
    notes = "; ".join(read)
    return wrapped(f"{notes[0].upper()}{notes[1:]}.", "  ") if notes else []


def fit_heading(answer: Analysis) -> list[str]:
    level = f"{100 * answer.mle.confidence:g}%"
    return [f"{answer.model.capitalize()} model", "maximum likelihood", f"its {level} interval"]


def estimate_cells(fit: Fit, quantity: str, unit: str) -> list[str]:
    """A quantity's estimate and interval, as two cells of a table."""
    value = getattr(fit, quantity)
    text = "none" if value is None else with_unit(value, quantity, unit)
    return [text, _interval_text(fit.intervals[quantity], quantity)]


def _interval_text(interval: Interval, quantity: str) -> str:
    if interval.method == GIVEN:
        return "as given"
    if math.isnan(interval.low):
        return "none"
    low, high = format_value(interval.low, quantity), format_value(interval.high, quantity)
    text = f"{low} to {high}"
    if interval.method == ONE_SIDED:
        text = f"at most {high}" if quantity == "rate" else f"at least {low}"
    return f"{text} ({'exact' if interval.exact else 'approximate'})"


def _fit_table(answer: Analysis) -> list[str]:
    fit, unit = answer.mle, answer.data.unit
    rows = [fit_heading(answer)]
    for quantity in fit.intervals:
        rows.append([f"  {quantity_name(answer, quantity)}", *estimate_cells(fit, quantity, unit)])
    if (chosen := answer.recommended).intervals:
        held = Fit(fit.confidence, chosen.intervals, None, None, None, chosen.value, chosen.scale)
        held = replace(held, reliability=chosen.reliability, b_life=chosen.b_life)
        rows.append(["Held to your range", "recommended", rows[0][2]])
        rows += [
            [f"  {quantity_name(answer, name)}", *estimate_cells(held, name, unit)] for name in held.intervals
        ]
    if (check := answer.weibull_check) and not answer.guess:
        rows.append(["Weibull model", "", ""])
        rows += [[f"  {name}", *estimate_cells(check, name, unit)] for name in ("shape", "scale")]
    return columns(rows).split("\n")
