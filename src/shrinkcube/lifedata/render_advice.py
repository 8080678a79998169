"""The part of an answer's text that concerns the guess: the table of estimates, and the recommendation."""

from shrinkcube.lifedata.result import Analysis, Estimate, GuessUsed
from shrinkcube.lifedata.wording import NAMES, amount, bare, gain, percent, quantity_name, tuned, wrapped
from shrinkcube.text import columns


def guess_lines(answer: Analysis, guess: GuessUsed) -> list[str]:
    return [*_guess(answer, guess), *_table(answer), *_footnotes(answer)]


def _guess(answer: Analysis, guess: GuessUsed) -> list[str]:
    quantity, unit = guess.quantity, answer.data.unit
    low, high = guess.interval
    value = (
        amount(high, quantity, unit) if low == high else f"{bare(low, quantity)} to {bare(high, quantity)}"
    )
    truths = " to ".join(bare(each, quantity) for each in guess.truth_range)
    source = f"--within {guess.within:.10g}" + (", assumed" if guess.within_assumed else "")
    return wrapped(
        f"Guessed {quantity_name(answer, quantity)}: {value}. The truth may be {truths} ({source})."
    )


def _wins(estimate: Estimate, quantity: str) -> str:
    assert estimate.risk
    if estimate.risk.wins is None:
        return "-" if estimate.baseline else "never"
    low, high = (None if end is None else bare(end, quantity, 3) for end in estimate.risk.wins)
    if low and high:
        return f"{low} to {high}"
    return f"above {low}" if low else f"below {high}" if high else "any"


def _table(answer: Analysis) -> list[str]:
    if not answer.estimates or not answer.guess:
        return []
    rows = [
        [tuned(each.label, shown_constants(each)), bare(each.value, each.quantity)]
        for each in answer.estimates
    ]
    heading = ["", "estimate"]
    if answer.estimates[0].risk is None:
        return columns([heading, *rows]).split("\n")
    for row, each in zip(rows, answer.estimates, strict=True):
        assert each.risk
        risk = each.risk
        row += [gain(risk.efficiency), _wins(each, answer.guess.quantity), gain(risk.worst_efficiency)]
        row.append(percent(risk.worst_rel_mse))
    above = ["", "", "gain if", "wins if true", "worst", "worst"]
    heading += ["right", NAMES[answer.guess.quantity], "gain", "error"]
    return columns([above, heading, *rows]).split("\n")


def shown_constants(estimate: Estimate) -> dict[str, float]:
    """The constants that were tuned: not the user's own flags, nor the test's level, which follows from the model."""
    return {
        name: value
        for name, value in estimate.constants.items()
        if name not in ("alpha", "within", "min_gain")
    }


def _footnotes(answer: Analysis) -> list[str]:
    notes = list(answer.notes)
    if answer.estimates and answer.estimates[0].risk:
        error = "Error is root mean square, as a share of the truth."
        meaning = "A gain of 2x is half the squared error of the first row, like having twice the failures."
        middle = ['"Right" is the middle of your interval.'] * (answer.estimates[0].quantity == "shape")
        notes = [error, meaning, *middle, *notes]
    lines = wrapped(" ".join(notes), "  ") if notes else []
    for each in answer.withheld:
        lines += wrapped(f"Withheld: {each[0].lower()}{each[1:]}")
    return lines


def verdict_lines(answer: Analysis) -> list[str]:
    paragraphs = [f"Recommendation: {_action(answer)} {answer.recommended.reason}"]
    if stage := answer.second_stage:
        verdict = "needed" if stage.needed else "not needed"
        paragraphs.insert(0, f"By the plan's rule the second stage is {verdict}. {stage.reason}")
    paragraphs = [f"Warning: {warning}" for warning in answer.warnings] + paragraphs
    return [line for paragraph in paragraphs for line in wrapped(paragraph)]


def _action(answer: Analysis) -> str:
    chosen, unit = answer.recommended, answer.data.unit
    row = next((each for each in answer.estimates if each.name == chosen.name), None)
    action = "shrink" if chosen.shrink else "do not shrink"
    if chosen.shrink and chosen.name != "safe" and answer.guess and answer.guess.contradicted:
        action = "shrink only if you stand by --within"
    if chosen.value is None and answer.second_stage and row:
        even_so = "" if answer.second_stage.needed else " all the same"
        return f"run the second stage{even_so}, then add --second-failures N."
    if chosen.value is None:
        return f"{action}."
    value = f"{amount(chosen.value, chosen.quantity, unit)} ({row.label if row else 'maximum likelihood'})"
    scale = "" if chosen.scale is None else f", with scale {amount(chosen.scale, 'scale', unit)}"
    return f"{action}. Take the {quantity_name(answer, chosen.quantity)} as {value}{scale}."
