"""An answer as one screen of plain text."""

from shrinkcube.lifedata.render_advice import guess_lines, verdict_lines
from shrinkcube.lifedata.result import Analysis, Data, Fit
from shrinkcube.lifedata.wording import amount, bare, quantity_name, wrapped
from shrinkcube.text import columns

MODEL_NAMES = {"exponential": "Exponential", "two-parameter": "Two-parameter", "weibull": "Weibull"}


def render_text(answer: Analysis) -> str:
    blocks = [wrapped(f"Read {answer.data.description}.") + account_lines(answer.data), _classical(answer)]
    if answer.guess:
        blocks.append(guess_lines(answer, answer.guess))
    blocks.append(verdict_lines(answer))
    return "\n\n".join("\n".join(block) for block in blocks)


def account_lines(data: Data) -> list[str]:
    account = "; ".join(data.read)
    return wrapped(f"{account[0].upper()}{account[1:]}.", "  ") if account else []


def fit_heading(answer: Analysis) -> list[str]:
    level = f"{100 * answer.mle.confidence:g}%"
    return [f"{MODEL_NAMES[answer.model]} model", "maximum likelihood", f"{level} interval"]


def interval_text(fit: Fit, quantity: str) -> str:
    interval = fit.intervals[quantity]
    if interval.method == "given":
        return "as given"
    low, high = bare(interval.low, quantity), bare(interval.high, quantity)
    text = f"{low} to {high}"
    if interval.method == "one-sided":
        text = f"at most {high}" if quantity == "rate" else f"at least {low}"
    return f"{text} ({'exact' if interval.exact else 'approximate'})"


def _classical(answer: Analysis) -> list[str]:
    fit, unit = answer.mle, answer.data.unit
    rows = [fit_heading(answer)]
    for quantity in fit.intervals:
        value = getattr(fit, quantity)
        text = "none" if value is None else amount(value, quantity, unit)
        rows.append([f"  {quantity_name(answer, quantity)}", text, interval_text(fit, quantity)])
    if answer.weibull_check and not answer.guess:
        check = answer.weibull_check
        rows.append(["Weibull model", "", ""])
        rows += [
            [f"  {q}", amount(getattr(check, q), q, unit), interval_text(check, q)]
            for q in ("shape", "scale")
        ]
    return columns(rows).split("\n")
