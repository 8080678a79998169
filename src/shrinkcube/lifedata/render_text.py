"""An answer as one screen of plain text."""

from shrinkcube.lifedata.render_advice import guess_lines, verdict_lines
from shrinkcube.lifedata.result import Analysis, Fit
from shrinkcube.lifedata.wording import amount, bare, quantity_name, wrapped
from shrinkcube.text import columns

_MODELS = {"exponential": "Exponential", "two-parameter": "Two-parameter", "weibull": "Weibull"}


def render_text(answer: Analysis) -> str:
    blocks = [_read(answer), _classical(answer)]
    if answer.guess:
        blocks.append(guess_lines(answer, answer.guess))
    blocks.append(verdict_lines(answer))
    return "\n\n".join("\n".join(block) for block in blocks)


def _read(answer: Analysis) -> list[str]:
    account = "; ".join(answer.data.read)
    lines = wrapped(f"Read {answer.data.description}.")
    return lines + (wrapped(f"{account[0].upper()}{account[1:]}.", "  ") if account else [])


def _interval(fit: Fit, quantity: str) -> str:
    interval = fit.intervals[quantity]
    low, high = bare(interval.low, quantity), bare(interval.high, quantity)
    text = f"{low} to {high}"
    if interval.method == "one-sided":
        text = f"at most {high}" if quantity == "rate" else f"at least {low}"
    return f"{text} ({'exact' if interval.exact else 'approximate'})"


def _classical(answer: Analysis) -> list[str]:
    fit, unit = answer.mle, answer.data.unit
    rows = [[f"{_MODELS[answer.model]} model", "maximum likelihood", f"{100 * fit.confidence:g}% interval"]]
    for quantity in fit.intervals:
        value = getattr(fit, quantity)
        text = "none" if value is None else amount(value, quantity, unit)
        rows.append([f"  {quantity_name(answer, quantity)}", text, _interval(fit, quantity)])
    if answer.weibull_check and not answer.guess:
        check = answer.weibull_check
        rows.append(["Weibull model", "", ""])
        rows += [
            [f"  {q}", amount(getattr(check, q), q, unit), _interval(check, q)] for q in ("shape", "scale")
        ]
    return columns(rows).split("\n")
