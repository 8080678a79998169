"""The two pictures that every study gets, a panel an estimator: efficiency curves, and a map of wins."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from shrinkcube.level_format import levels_text
from shrinkcube.render import drawing
from shrinkcube.render.default_levels import spread
from shrinkcube.render.labels import ORACLE_NOTE, axis_text, estimator_text, measure_text, sentence_start
from shrinkcube.render.listing import interval_note
from shrinkcube.render.style import WIDTH, reference_line
from shrinkcube.report.profiles import Profile, Subject

_MAP_COLUMNS = 400


def shared_levels(settings: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """The factors that have the same level in all the settings."""
    return {name: level for name, level in settings[0].items() if all(s.get(name) == level for s in settings)}


def axis_label(subject: Subject) -> str:
    if subject.on_guess and subject.view.label and len(subject.axes) == len(subject.attrs["guess_axes"]):
        return subject.view.label
    if len(subject.axes) == 1:
        return axis_text(subject.group[subject.axis])
    return f"midpoint of {' and '.join(subject.axes)}" if subject.axes else ""


def is_log(subject: Subject, x: np.ndarray) -> bool:
    return subject.view.log if subject.fine is not None else drawing.wants_log(x)


def source_text(subjects: Sequence[Subject]) -> str:
    """Where the values come from."""
    fresh = [each for each in subjects if each.fine is not None]
    read = [each for each in subjects if each.fine is None and each.on_guess]
    notes = []
    if fresh:
        who = f"Values of {', '.join(each.name for each in fresh)}" if read else "Values"
        where = "on a finer axis of guesses than the run's grid"
        if ends := fresh[0].view.ends:
            multiples = " to ".join(f"{end:g}" for end in ends.values())
            where = f"off the run's grid, for guessed intervals from {multiples} times their midpoint"
        notes.append(f"{who} were computed {where}, by the code that fills the cubes.")
    if read or not fresh:
        who = f"Values of {', '.join(each.name for each in read)}" if fresh else "Values"
        notes.append(f"{who} are read from the cubes.")
        notes += {
            interval_note(each.axes) for each in read if len(each.axes) == len(each.attrs["guess_axes"]) > 1
        }
    return " ".join(notes)


def caption(*sentences: str) -> str:
    return " ".join(filter(None, sentences))


def _panel_title(subject: Subject, profile: Profile, shared: Mapping[str, Any], width: int) -> str:
    own = levels_text({name: level for name, level in profile.held.items() if name not in shared})
    return drawing.wrapped(estimator_text(subject.attrs, profile.held) + (f": {own}" if own else ""), width)


def _oracle_note(subjects: Sequence[Subject], profiles: Sequence[Profile]) -> str:
    pairs = zip(subjects, profiles, strict=True)
    return ORACLE_NOTE * any(estimator_text(each.attrs, profile.held) != each.name for each, profile in pairs)


def _against(subjects: Sequence[Subject]) -> str:
    guessing = all(each.on_guess for each in subjects)
    return "against the error of the guess; at 1 the guess is right" if guessing else "across the grid"


class Lines:
    """Exact lines and simulated points on one pair of axes."""

    def __init__(self, axes: Axes) -> None:
        self.axes = axes
        self.values: list[np.ndarray] = []
        self.bare: list[np.ndarray] = []

    def add(
        self, exact: Profile | None, simulated: Profile | None, row: int, style: dict[str, Any], label: str
    ) -> None:
        if exact:
            # Beside simulated points, an exact value with no neighbour to join is a dash.
            line = style if simulated is None else style | {"marker": "_", "markersize": 14}
            drawing.draw_curve(
                self.axes,
                exact.x,
                exact.values[row],
                None,
                line,
                label=label,
                log=True,
                dots=simulated is None,
            )
        if simulated and simulated.mcse is not None:
            values, mcse = simulated.values[row], simulated.mcse[row]
            if exact:
                drawing.draw_points(self.axes, simulated.x, values, mcse, style, log=True)
            else:
                drawing.draw_curve(self.axes, simulated.x, values, mcse, style, label=label, log=True)
            self.bare.append(np.isfinite(values) & np.isnan(mcse))
        self.values += [each.values[row] for each in (exact, simulated) if each]

    def finish(self, subject: Subject, x: np.ndarray) -> None:
        axes = self.axes
        reference_line(axes)
        if subject.on_guess and x.min() < 1 < x.max():
            axes.axvline(1, color="#999999", linewidth=0.6, linestyle="-", zorder=1.7)
        drawing.finish_curves(axes, x, np.concatenate(self.values), log_x=is_log(subject, x), log_y=True)
        axes.set_xlabel(drawing.wrapped(axis_label(subject), 40))
        if not subject.axes:
            axes.set_xticks([])
        if axes.get_legend_handles_labels()[0]:
            axes.legend(handlelength=2.4, labelspacing=0.3)


def method_text(subject: Subject, lines: str) -> str:
    """What lines and points stand for. `lines` is empty where there are no exact ones."""
    if "simulated" not in subject.groups:
        return f"Lines are {lines}."
    count = f"{subject.replicates:,} replicates"
    if lines:
        return f"Lines are {lines}; points are simulated, from {count}, with 95 % bars."
    return f"Lines are simulated, from {count}, with 95 % bands."


def curves_figure(subjects: Sequence[Subject]) -> tuple[Figure, str]:
    columns = min(len(subjects), 2)
    rows = -(-len(subjects) // columns)
    figure = Figure(figsize=(WIDTH, 0.3 + (2.9 if rows == 1 else 2.5) * rows))
    profiles = [each.curves for each in subjects]
    shared = shared_levels([profile.held for profile in profiles])
    first, panels, kind = subjects[0], [], ""
    for place, (subject, profile) in enumerate(zip(subjects, profiles, strict=True)):
        lines = Lines(figure.add_subplot(rows, columns, place + 1))
        exact = profile if subject.method == "exact" else subject.approximation()
        simulated = subject.points(profile.factor, profile.levels) if exact else profile
        if exact:
            kind = "exact" if exact is profile else f"the {(subject.view.approximation or ('', ''))[1]}"
        for row, level in enumerate(profile.levels):
            label = levels_text({profile.factor: level}) if profile.factor else ""
            lines.add(exact, simulated, row, drawing.line_style(row, len(profile.levels)), label)
        lines.finish(subject, profile.x)
        lines.axes.set_title(_panel_title(subject, profile, shared, 90 // columns))
        if place % columns == 0:
            lines.axes.set_ylabel(f"{measure_text(subject.measure)} over {subject.attrs['baseline']}")
        panels.append(lines)
    if shared:
        figure.suptitle(drawing.wrapped(levels_text(shared), 90))
    what = sentence_start(measure_text(first.measure))
    return figure, caption(
        f"{what} over {first.attrs['baseline']} (log scale) {_against(subjects)}.",
        "Above the line at 1 the estimator wins.",
        method_text(first, kind),
        drawing.marks_text([v for p in panels for v in p.values], [b for p in panels for b in p.bare], True),
        _oracle_note(subjects, profiles),
        source_text(subjects),
    )


def map_figure(subjects: Sequence[Subject]) -> tuple[Figure, str]:
    profiles = [each.map for each in subjects]
    heights = [min(0.25 + 0.2 * len(profile.levels), 2.6) for profile in profiles]
    labels = [axis_label(each) for each in subjects]
    alike = len(set(labels)) == 1
    figure = Figure(figsize=(WIDTH, max(sum(heights) + (0.5 if alike else 0.7) * len(heights) + 0.5, 2.2)))
    panels = list(figure.subplots(len(subjects), 1, height_ratios=heights, squeeze=False)[:, 0])
    values = [profile.values for profile in profiles]
    scale = drawing.colour_scale(values, efficiency=True)
    shared = shared_levels([profile.held for profile in profiles])
    for axes, subject, profile, label in zip(panels, subjects, profiles, labels, strict=True):
        kept = spread(len(profile.x), _MAP_COLUMNS)
        levels = np.array(profile.levels if profile.factor else [""], dtype=object)
        log = is_log(subject, profile.x)
        drawing.draw_map(axes, profile.x[kept], levels, profile.values[:, kept], scale, log_x=log)
        axes.set_title(_panel_title(subject, profile, shared, 75))
        axes.set_ylabel(profile.factor or "")
        if not profile.factor:
            axes.set_yticks([])
        if not subject.axes:
            axes.set_xticks([])
        if axes is panels[-1] or not alike:
            axes.set_xlabel(label)
    first = subjects[0]
    drawing.add_colour_bar(figure, panels, scale, f"efficiency over {first.attrs['baseline']}")
    if shared:
        figure.suptitle(drawing.wrapped(levels_text(shared), 90))
    return figure, caption(
        f"Where each estimator wins and loses, {_against(subjects)}.",
        drawing.map_text(values, efficiency=True),
        "Exact." if first.method == "exact" else f"Simulated, from {first.replicates:,} replicates.",
        _oracle_note(subjects, profiles),
        source_text(subjects),
    )
