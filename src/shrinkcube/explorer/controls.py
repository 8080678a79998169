"""The explorer's menus and sliders. They report what the user changed, and are then set to the view that results."""

from collections.abc import Callable, Mapping, Sequence
from html import escape
from typing import Any

import panel as pn
import xarray as xr
from bokeh.models import CustomJSTickFormatter
from panel import widgets

from shrinkcube.explorer.study import StudyCubes
from shrinkcube.explorer.view import BEST, CURVES, HEAT_MAP, View, charts_for, estimators_for
from shrinkcube.levels import level_text
from shrinkcube.render.labels import estimator_text, measure_text

SIDE = 250
_CHARTS = {CURVES: "curves", HEAT_MAP: "heat map", BEST: "best estimator"}
_SCALES = {"automatic": "", "logarithmic": "log", "linear": "linear"}
# Panel's stylesheet leaves room around each control; eight factors must fit a laptop's screen.
_TIGHT: dict[str, Any] = {"width": SIDE - 20, "margin": (4, 10, 0, 10)}


def _menu(label: str) -> widgets.Select:
    return widgets.Select(label=label, sizing_mode="stretch_width", min_width=110, margin=(4, 6))


class Controls:
    """`change(**fields)` is called with the fields of the view that the user has changed."""

    def __init__(self, studies: Sequence[str], change: Callable[..., None]) -> None:
        self._change, self._setting = change, False
        labels = {
            "study": "Study",
            "measure": "Measure",
            "chart": "Chart",
            "x": "Horizontal axis",
            "by": "Colour",
        }
        labels |= {"methods": "Values", "scale": "Scale"}
        self._fields: dict[str, Any] = {name: _menu(label) for name, label in labels.items()}
        self._fields["study"].options = list(studies)
        self.menus = pn.Row(*self._fields.values(), sizing_mode="stretch_width", margin=(0, 4))
        self._fields["estimators"] = widgets.CheckBoxGroup(**_TIGHT)
        self._fields["curves"] = widgets.MultiChoice(**_TIGHT)
        for name, widget in self._fields.items():
            widget.param.watch(lambda event, name=name: self._report(**{name: event.new}), "value")
        self._factors = pn.Column(margin=0)
        # By factor: its control, and its levels.
        self._held: dict[str, tuple[Any, list[Any]]] = {}
        self._layout: object = None
        title = pn.pane.HTML("Estimators", **_TIGHT)
        self.side = pn.Column(
            title, self._fields["estimators"], self._fields["curves"], self._factors, width=SIDE
        )

    def _report(self, **fields: Any) -> None:
        if not self._setting:
            self._change(**fields)

    def show(self, view: View, cubes: StudyCubes | None) -> None:
        """Set every control to the view. Without cubes, only another study can be chosen."""
        self._setting = True
        try:
            self._fields["study"].value = view.study
            self.side.visible = cubes is not None
            for menu in self.menus[1:]:
                menu.disabled = cubes is None
            if cubes:
                factors = cubes.factors(view.estimators, view.measure)
                self._show_menus(view, cubes, factors)
                self._show_factors(view, factors)
        finally:
            self._setting = False

    def _show_menus(self, view: View, cubes: StudyCubes, factors: Mapping[str, xr.DataArray]) -> None:
        curves, names = view.chart == CURVES, {name: name for name in factors}
        methods = cubes.methods_for(view.estimators, view.measure)
        choices = ([methods] if curves else []) + [[method] for method in methods]
        levels = factors[view.by].values.tolist() if view.by and curves else []
        options: dict[str, Mapping[str, Any]] = {
            "measure": {measure_text(name): name for name in cubes.measures},
            "chart": {_CHARTS[name]: name for name in charts_for(cubes, view.estimators, view.measure)},
            "x": names or {"no factor": None},
            "by": ({"by estimator": ""} if curves else {}) | {name: name for name in names if name != view.x},
            "methods": {" and ".join(choice): choice for choice in choices},
            "scale": _SCALES,
            "estimators": {
                estimator_text(cubes.main(name).attrs, {}): name
                for name in estimators_for(cubes, view.measure)
            },
            # This widget alone reads its options as HTML.
            "curves": {escape(level_text(level, 15)): level for level in levels},
        }
        for name, offered in options.items():
            self._fields[name].param.update(options=offered, value=getattr(view, name))
        self._fields["by"].label = "Colour" if curves else "Vertical axis"
        self._fields["scale"].disabled = view.chart == BEST
        self._fields["curves"].param.update(
            visible=bool(levels), label=f"A curve at these levels of {view.by}"
        )

    def _show_factors(self, view: View, factors: Mapping[str, xr.DataArray]) -> None:
        # A slider that was made anew in the middle of a drag would be let go of.
        if (layout := (view.study, list(view.held), bool(view.curves) and view.by)) != self._layout:
            self._layout = layout
            self._held = {name: self._control(name, factors[name].values.tolist()) for name in view.held}
            parts = [_meaning(factors[view.by])] if view.by and view.curves else []
            for name, (control, _) in self._held.items():
                parts += [control, _meaning(factors[name])]
            self._factors[:] = parts
        for name, (control, levels) in self._held.items():
            control.value = levels.index(view.held[name])

    def _control(self, name: str, levels: list[Any]) -> tuple[Any, list[Any]]:
        """A slider over a factor's numbers, or a menu of its words. Its value is the place of the level."""
        texts = [level_text(level, 10) for level in levels]
        if isinstance(levels[0], str) or len(levels) == 1:
            options = {text: place for place, text in enumerate(texts)}
            control: Any = widgets.Select(label=name, options=options, disabled=len(levels) == 1, **_TIGHT)
        else:
            shown = CustomJSTickFormatter(args={"texts": texts}, code="return texts[tick]")
            control = widgets.IntSlider(label=name, end=len(levels) - 1, format=shown, **_TIGHT)
        control.css_classes = [f"factor-{name}"]
        control.param.watch(lambda event: self._report(held={name: levels[event.new]}), "value")
        return control, levels


def _meaning(factor: xr.DataArray) -> pn.pane.HTML:
    styles = {"font-size": "11px", "color": "#555555"}
    text = escape(str(factor.attrs.get("long_name", "")))
    return pn.pane.HTML(text, disable_math=True, styles=styles, width=SIDE - 20, margin=(0, 10, 2, 10))
