"""The part of an answer's text that concerns the guess: the table of estimates, and the recommendation."""

from shrinkcube.lifedata.formatting import (
    LABELS,
    NAMES,
    RMS_NOTE,
    format_error,
    format_gain,
    format_range,
    format_value,
    quantity_name,
    with_unit,
    wrapped,
)
from shrinkcube.lifedata.result import CANNOT_COMPUTE, NO_GUESS, Analysis, Estimate, GuessUsed, estimate_named
from shrinkcube.text.terminal import columns


def guess_lines(answer: Analysis, guess: GuessUsed) -> list[str]:
    quantity, unit, (low, high) = guess.quantity, answer.data.unit, guess.interval
    value = with_unit(high, quantity, unit) if low == high else format_range(guess.interval, quantity)
    truths = format_range(guess.truth_range, quantity)
    source = f"--within {guess.within:.10g}"
    allowed = f"The truth may be {truths} ({source})."
    if guess.within_assumed:
        allowed = (
            "" if low < high or not answer.estimates else f"You gave no range; the table tries {truths}."
        )
    opening = f"Guessed {quantity_name(answer, quantity)}: {value}. {allowed}"
    return [*wrapped(opening), *_table(answer), *_footnotes(answer)]


def _wins(estimate: Estimate, quantity: str) -> str:
    assert estimate.risk
    if estimate.risk.wins is None:
        return "-" if estimate.baseline else "never"
    low, high = (None if end is None else format_value(end, quantity, 3) for end in estimate.risk.wins)
    if low and high:
        return f"{low} to {high}"
    return f"above {low}" if low else f"below {high}" if high else "any"


def _table(answer: Analysis) -> list[str]:
    if not answer.estimates or not answer.guess:
        return []
    rows = [[estimate_label(row), format_value(row.value, row.quantity)] for row in answer.estimates]
    heading = ["", "estimate"]
    if answer.estimates[0].risk is None:
        return columns([heading, *rows]).split("\n")
    for row, estimate in zip(rows, answer.estimates, strict=True):
        assert estimate.risk
        row += [format_gain(estimate.risk.efficiency), _wins(estimate, answer.guess.quantity)]
        row += [format_gain(estimate.risk.worst_efficiency), format_error(estimate.risk.worst_rel_mse)]
    corner = "for the shape alone" if answer.estimates[0].shape_only else ""
    above = [corner, "", "gain if", "wins if true", "worst", "worst"]
    heading += ["right", NAMES[answer.guess.quantity], "gain", "error"]
    return columns([above, heading, *rows]).split("\n")


def estimate_label(estimate: Estimate) -> str:
    """An estimator's label with its tuned constants: not the user's flags, nor the level that the model implies."""
    untuned = ("alpha", "within", "min_gain")
    tuned = [f"{name}={value:.8g}" for name, value in estimate.constants.items() if name not in untuned]
    return f"{estimate.label} ({' '.join(tuned)})" if tuned else estimate.label


def _footnotes(answer: Analysis) -> list[str]:
    notes = list(answer.notes)
    if answer.estimates and answer.estimates[0].risk:
        meaning = "A gain of 2x is half the squared error of the first row, like having twice the failures."
        if answer.estimates[0].quantity == "shape":
            meaning += ' "Right" is the middle of your interval.'
        notes = [RMS_NOTE, meaning, *notes]
    lines = wrapped(" ".join(notes), "  ") if notes else []
    for reason in answer.withheld:
        lines += wrapped(f"Withheld: {reason[0].lower()}{reason[1:]}")
    return lines


def verdict_lines(answer: Analysis) -> list[str]:
    paragraphs = [" ".join(["Recommendation:", *_action(answer), answer.recommended.reason])]
    if answer.demonstration:
        paragraphs.insert(0, answer.demonstration.reason)
    if stage := answer.second_stage:
        verdict = "needed" if stage.needed else "not needed"
        paragraphs.insert(0, f"By the plan's rule the second stage is {verdict}. {stage.reason}")
    paragraphs = [f"Warning: {warning}" for warning in answer.warnings] + paragraphs
    return [line for paragraph in paragraphs for line in wrapped(paragraph)]


def _action(answer: Analysis) -> list[str]:
    """The sentences that say what to do, and which values to take."""
    chosen, unit = answer.recommended, answer.data.unit
    row = estimate_named(answer.estimates, chosen.name)
    actions = {
        CANNOT_COMPUTE: "cannot compute whether shrinking would pay",
        NO_GUESS: "use the classical estimate",
    }
    action = actions.get(chosen.verdict, chosen.verdict)
    if chosen.shrink and chosen.name != "safe" and answer.guess and answer.guess.contradicted:
        action = "shrink only if you stand by your range"
    if chosen.value is None and answer.second_stage and row:
        even_so = "" if answer.second_stage.needed else " all the same"
        return [f"run the second stage{even_so}, then add --second-failures N."]
    if chosen.value is None:
        return [
            "quote the one-sided bound."
            if chosen.verdict == NO_GUESS
            else f"{action}. Quote the one-sided bound."
        ]

    def named(quantity: str) -> str:
        return (
            f"the {quantity_name(answer, quantity)} as {with_unit(getattr(chosen, quantity), quantity, unit)}"
        )

    value = f"{with_unit(chosen.value, chosen.quantity, unit)} ({row.label if row else LABELS[chosen.name]})"
    scale = "" if chosen.scale is None else f", with scale {with_unit(chosen.scale, 'scale', unit)}"
    sentences = [f"{action}. Take the {quantity_name(answer, chosen.quantity)} as {value}{scale}."]
    asked = [
        name for name in ("reliability", "b_life") if name in answer.mle.intervals and name != chosen.quantity
    ]
    if following := [named(name) for name in asked if name not in chosen.from_mle and chosen.name != "mle"]:
        sentences.append(f"That gives {' and '.join(following)}.")
    if chosen.from_mle:
        kept = " and ".join(map(named, chosen.from_mle))
        sentences.append(f"Keep {kept} (maximum likelihood): the estimate is not shown to do as well there.")
    return sentences
