"""The explorer's menus and sliders. They report what the user changed, and are then set to the view that results."""

from collections.abc import Callable, Mapping, Sequence
from html import escape
from typing import Any

import panel as pn
import xarray as xr
from bokeh.models import CustomJSTickFormatter
from panel import widgets

from shrinkcube.explorer.choices import charts_for, estimators_for
from shrinkcube.explorer.study import StudyCubes
from shrinkcube.explorer.view import BEST, BOX, CURVES, HEAT_MAP, ZIP, View, ways_for
from shrinkcube.levels import level_text, levels_text
from shrinkcube.modelling.factor import TARGET
from shrinkcube.render.labels import estimator_text, measure_text

SIDE = 290
_CHARTS = {CURVES: "curves", HEAT_MAP: "heat map", BEST: "best estimator", BOX: "box plots", ZIP: "zip plot"}
_SCALES = {"automatic": "", "logarithmic": "log", "linear": "linear"}
# Panel's stylesheet leaves room around each control; eight factors must fit a laptop's screen.
_TIGHT: dict[str, Any] = {"width": SIDE - 20, "margin": (4, 10, 0, 10)}
_WAY: dict[str, Any] = {"width": 106, "margin": (0, 0, 0, 10), "align": "end"}
_LEVEL: dict[str, Any] = {"width": SIDE - 136, "margin": (4, 0, 0, 10)}
_SMALL = ["select.bk-input { min-height: 0; height: 24px; padding: 0 14px 0 4px; font-size: 12px; }"]
_MIXED = "as set below"


def _menu(label: str) -> widgets.Select:
    return widgets.Select(label=label, width=130, styles={"flex": "1 1 130px"}, margin=(4, 6))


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
        self.menus = pn.FlexBox(*self._fields.values(), sizing_mode="stretch_width", margin=(0, 4))
        self._fields["estimators"] = widgets.CheckBoxGroup(**_TIGHT)
        self._fields["curves"] = widgets.MultiChoice(**_TIGHT)
        for name, widget in self._fields.items():
            widget.param.watch(lambda event, name=name: self._report(**{name: event.new}), "value")
        self._every = widgets.Select(label="All the factors below", stylesheets=_SMALL, **_TIGHT)
        self._every.param.watch(self._reduce_all, "value")
        self._row = widgets.Select(label="Row of the config", stylesheets=_SMALL, **_TIGHT)
        self._row.param.watch(lambda event: self._report(held=event.new), "value")
        self._meaning, self._factors = _meaning(""), pn.Column(margin=0)
        self._held: dict[str, _Factor] = {}
        self._layout: object = None
        title = pn.pane.HTML("Estimators", **_TIGHT)
        parts = [title, self._fields["estimators"], self._fields["curves"], self._meaning]
        self.side = pn.Column(*parts, self._every, self._row, self._factors, width=SIDE)

    def _reduce_all(self, event: Any) -> None:
        """Targets are on different scales, so they stay apart unless the user asks."""
        if event.new != _MIXED:
            levels = {name: factor.level for name, factor in self._held.items()}
            self._report(held=levels, over=dict.fromkeys(self._reducible(), event.new))

    def _reducible(self) -> list[str]:
        return [name for name, factor in self._held.items() if len(factor.levels) > 1 and name != TARGET]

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
                factors = view.factors(cubes)
                self._show_menus(view, cubes, factors)
                self._show_factors(view, cubes, factors)
        finally:
            self._setting = False

    def _show_menus(self, view: View, cubes: StudyCubes, factors: Mapping[str, xr.DataArray]) -> None:
        is_map, names = view.chart in (HEAT_MAP, BEST), {name: name for name in factors}
        methods = list(view.methods) if view.is_picture else cubes.methods_for(view.estimators, view.measure)
        choices = ([methods] if view.chart == CURVES else []) + [[method] for method in methods]
        levels = factors[view.by].values.tolist() if view.by and not is_map else []
        no_factor = {} if is_map else {"one panel" if view.is_picture else "by estimator": ""}
        options: dict[str, Mapping[str, Any]] = {
            "measure": {measure_text(name): name for name in cubes.measures},
            "chart": {_CHARTS[name]: name for name in charts_for(view, cubes)},
            "x": names if view.x else {"no factor": None},
            "by": no_factor | {name: name for name in names if name != view.x},
            "methods": {" and ".join(choice): choice for choice in choices},
            "scale": _SCALES,
            "estimators": {
                estimator_text(cubes.main(name).attrs, {}): name for name in estimators_for(view, cubes)
            },
            # This widget alone reads its options as HTML.
            "curves": {escape(level_text(level, 15)): level for level in levels},
        }
        for name, offered in options.items():
            self._fields[name].param.update(options=offered, value=getattr(view, name))
        self._fields["by"].label = "Vertical axis" if is_map else "Panels" if view.is_picture else "Colour"
        self._fields["scale"].disabled = view.chart == BEST
        for name in ("measure", "x", "methods", "scale"):
            self._fields[name].visible = not view.is_picture
        label = f"A {'panel' if view.is_picture else 'curve'} at these levels of {view.by}"
        self._fields["curves"].param.update(visible=bool(levels), label=label)
        self._meaning.param.update(
            visible=bool(levels), object=_long_name(factors[str(view.by)]) if levels else ""
        )

    def _show_factors(self, view: View, cubes: StudyCubes, factors: Mapping[str, xr.DataArray]) -> None:
        names = [name for name in factors if name not in view.free]
        # A slider that was made anew in the middle of a drag would be let go of.
        if (layout := (view.study, names)) != self._layout:
            self._layout, self._held = layout, {name: _Factor(factors[name], self._report) for name in names}
            self._factors[:] = [part for factor in self._held.values() for part in factor.parts]
        ways = {f"{way} over": way for way in ([] if view.is_picture else ways_for(cubes, view.measure))}
        for name, factor in self._held.items():
            factor.show(view.held.get(name), view.over.get(name, ""), ways)
        chosen = {view.over.get(name, "") for name in self._reducible()}
        value = chosen.pop() if len(chosen) == 1 else _MIXED
        options = {"each at one level": "", **{f"{text} all their levels": way for text, way in ways.items()}}
        options |= {_MIXED: _MIXED} if value == _MIXED else {}
        self._every.param.update(options=options, value=value, visible=bool(ways and self._reducible()))
        by_text = {levels_text(row, 10): row for row in cubes.rows_in(view.held) if len(row) > 1}
        current = next((row for row in by_text.values() if row.items() <= view.held.items()), None)
        self._row.param.update(options=by_text, value=current, visible=current is not None)


class _Factor:
    """A slider over a factor's numbers or a menu of its words, and a menu of the ways to reduce it."""

    def __init__(self, factor: xr.DataArray, report: Callable[..., None]) -> None:
        name, self.levels = str(factor.name), factor.values.tolist()
        texts = [level_text(level, 10) for level in self.levels]
        if sliding := not (isinstance(self.levels[0], str) or len(self.levels) == 1):
            shown = CustomJSTickFormatter(args={"texts": texts}, code="return texts[tick]")
            self._place: Any = widgets.IntSlider(label=name, end=len(texts) - 1, format=shown, **_LEVEL)
        else:
            options = {text: place for place, text in enumerate(texts)}
            self._place = widgets.Select(label=name, options=options, stylesheets=_SMALL, **_LEVEL)
        self._place.param.update(css_classes=[f"factor-{name}"], value=(len(texts) - 1) // 2)
        self._place.param.watch(lambda _: report(held={name: self.level}, sliding=sliding), "value")
        # Its label is for screen readers alone.
        hidden = [*_SMALL, "label { position: absolute; opacity: 0; width: 1px; overflow: hidden; }"]
        self._way = widgets.Select(label=f"Levels of {name}", stylesheets=hidden, **_WAY)
        self._way.param.watch(lambda event: report(held={name: self.level}, over={name: event.new}), "value")
        self.parts = [pn.Row(self._place, self._way, margin=0), _meaning(_long_name(factor))]

    @property
    def level(self) -> Any:
        return self.levels[self._place.value]

    def show(self, level: Any, way: str, ways: Mapping[str, str]) -> None:
        """While the factor is reduced, its control keeps the level to come back to."""
        if not way:
            self._place.value = self.levels.index(level)
        self._place.disabled = bool(way) or len(self.levels) == 1
        if isinstance(self._place, widgets.IntSlider):
            self._place.param.update(show_value=not way, styles={"opacity": "0.5"} if way else {})
        offered = bool(way or (ways and len(self.levels) > 1))
        self._way.param.update(options={"one level": "", **ways}, value=way, visible=offered)


def _long_name(factor: xr.DataArray) -> str:
    meaning = str(factor.attrs.get("long_name", ""))
    return "" if meaning == factor.name else escape(meaning)


def _meaning(html: str) -> pn.pane.HTML:
    styles = {"font-size": "11px", "color": "#555555"}
    return pn.pane.HTML(html, disable_math=True, styles=styles, width=SIDE - 20, margin=(0, 10, 2, 10))
