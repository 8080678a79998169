"""Format numbers and quantities for the user to read."""

import math
import textwrap

from shrinkcube.lifedata.result import Analysis

WIDTH = 80
RMS_NOTE = "Error is root mean square, as a share of the truth."
NAMES = {
    "mean": "mean life",
    "rate": "failure rate",
    "reliability": "reliability",
    "shape": "shape",
    "scale": "scale",
    "location": "guarantee time",
}
LABELS = {
    "mle": "maximum likelihood", "mmse": "least-error", "mvue": "unbiased", "location_free": "unbiased",
    "thompson": "Thompson", "bayes": "Bayes", "plugin": "adaptive", "lemmer": "Lemmer", "pandey": "Pandey",
    "mehta_srinivasan": "Mehta-Srinivasan", "held": "held to the range", "range_only": "from the range alone",
}  # fmt: skip
"""The printed labels that differ from the estimators' names."""


def format_number(value: float | None, digits: int = 4) -> str:
    if value is None or math.isnan(value):
        return "-"
    if math.isinf(value):
        return "infinite"
    if min(10 ** (digits - 1), 1000) <= value < 1e9:
        return f"{value:,.0f}"
    return f"{value:.{digits}g}"


def format_value(value: float | None, quantity: str, digits: int = 4) -> str:
    """A value as text, without its unit. A reliability near 1 keeps two digits of the chance of failure."""
    if quantity == "reliability" and value is not None and 0.9 < value < 1:
        digits = min(max(digits, 1 - math.floor(math.log10(1 - value))), 15)
    return format_number(value, digits)


def with_unit(value: float | None, quantity: str, unit: str) -> str:
    text = format_value(value, quantity)
    if not unit or quantity in ("reliability", "shape") or value is None:
        return text
    if quantity == "rate":
        return f"{text} per {unit.removesuffix('s') if len(unit) > 2 else unit}"
    return f"{text} {unit}"


def format_range(ends: tuple[float, float], quantity: str, digits: int = 4) -> str:
    return " to ".join(format_value(end, quantity, digits) for end in ends)


def format_error(rel_mse: float) -> str:
    """The root mean squared error, as a share of the truth."""
    return format_number(100 * math.sqrt(rel_mse), 3) + ("%" if math.isfinite(rel_mse) else "")


def format_gain(efficiency: float) -> str:
    if not math.isfinite(efficiency):
        return format_number(efficiency)
    # A gain of exactly 9/8 must print the same whatever the last bits of its quadrature.
    efficiency = round(efficiency, 9)
    return f"{efficiency:.2f}x" if efficiency < 100 else f"{format_number(efficiency, 3)}x"


def ordinal(count: int) -> str:
    suffix = "th" if count % 100 in (11, 12, 13) else {1: "st", 2: "nd", 3: "rd"}.get(count % 10, "th")
    return f"{count:,}{suffix}"


def wrapped(text: str, indent: str = "") -> list[str]:
    return textwrap.wrap(text, WIDTH, initial_indent=indent, subsequent_indent="  ", break_on_hyphens=False)


def quantity_name(answer: Analysis, quantity: str) -> str:
    if quantity == "reliability":
        return f"reliability at {with_unit(answer.at, 'mean', answer.data.unit)}"
    return f"B{answer.b_percent:g} life" if quantity == "b_life" else NAMES[quantity]
