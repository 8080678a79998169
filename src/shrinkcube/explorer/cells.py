"""Read the cells in view, and put into words what hovering over each one tells."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from shrinkcube.cube.kinds import BIAS, EFFICIENCY, RISK, kind_of
from shrinkcube.errors import UsageError
from shrinkcube.explorer.study import StudyCubes
from shrinkcube.explorer.view import BEST, CURVES, View
from shrinkcube.levels import NOT_IN_ROWS, level_text, levels_text
from shrinkcube.papers.places import PrintedCell
from shrinkcube.render.best import risk_of
from shrinkcube.render.comparison import repeated_along, with_errors
from shrinkcube.render.curves import Z95
from shrinkcube.render.labels import NO_ROW, estimator_text, listed, single_levels, value_text, why_undefined
from shrinkcube.render.listing import MAX_ROWS, spread_over
from shrinkcube.render.plotting import MAX_CURVES, MAX_PANELS
from shrinkcube.render.reduction import Extreme, Progress, reduced

DIGITS = 6


@dataclass(frozen=True)
class CellsInView:
    """The values in view.

    `slices` has, by method, each estimator's part of its cube, and `tabled` the same with every factor a dimension.
    `rows` has a row for each estimator and cell: `column` and `row` are its places among the levels shown of x and of
    the second factor. `printed` repeats the rows that a paper printed, each with the printed value and its verdict.
    """

    slices: dict[str, list[xr.Dataset]]
    tabled: list[xr.Dataset]
    rows: pd.DataFrame
    printed: pd.DataFrame

    @property
    def main(self) -> list[xr.Dataset]:
        """The slices that the curves or the colours show."""
        return next(iter(self.slices.values()))

    def at_extremes(self, view: View, extremes: Sequence[tuple[str, Extreme]]) -> pd.DataFrame:
        """The rows that are these cells of these estimators. A reduced value is no cell."""
        wanted = np.zeros(len(self.rows), bool)
        for name, extreme in extremes if not view.over and view.chart != BEST else ():
            if all(extreme.cell.get(dim, level) == level for dim, level in view.held.items()):
                same = [all(extreme.cell.get(dim, x) == x for dim, x in at.items()) for at in self.rows["at"]]
                wanted |= (self.rows["estimator"] == name).to_numpy() & same
        return self.rows[wanted]


def read_cells(
    view: View, cubes: StudyCubes, printed: Sequence[PrintedCell], progress: Progress = lambda share: None
) -> CellsInView:
    _check_size(view, cubes)
    tabled = {
        method: [
            _read(cubes.group(method, name), view, view.chart == BEST, progress) for name in view.estimators
        ]
        for method in view.methods
    }
    slices = {method: [_squeezed(part, view) for part in parts] for method, parts in tabled.items()}
    main, frames = slices[view.methods[0]], []
    for parts in zip(*slices.values(), strict=True):
        full, *simulated = (_broadcast(part, view, main) for part in parts)
        columns = _cell_columns(full, view) | _value_columns(full, view, main, cubes)
        for other in simulated:
            drawn = _value_columns(other, view, main, cubes)
            columns |= {"drawn": drawn["drawn"], "error": drawn["error"], "drawn_text": drawn["text"]}
        frames.append(pd.DataFrame(columns))
    rows = pd.concat(frames, ignore_index=True)
    if not rows["listed"].any():
        raise UsageError(NO_ROW)
    found = _printed_rows(rows, view, cubes, [] if view.chart == BEST or view.over else printed)
    rows["printed_text"] = (
        found.groupby("place")["printed_text"].agg(" ".join).reindex(rows.index, fill_value="")
    )
    return CellsInView(slices, [part for parts in tabled.values() for part in parts], rows, found)


def _check_size(view: View, cubes: StudyCubes) -> None:
    factors, count = view.factors(cubes), len(view.estimators)
    curves = count * (len(view.curves) or 1)
    if view.chart == CURVES and curves > MAX_CURVES:
        raise UsageError(f"{curves} curves is past the limit of {MAX_CURVES}; choose fewer, or a heat map")
    if view.chart != BEST and view.by and count > MAX_PANELS:
        raise UsageError(f"{count} estimators is past the limit of {MAX_PANELS}; choose fewer")
    cells = (
        curves
        * len(view.methods)
        * math.prod(factors[name].size for name in view.free if name not in view.levels)
    )
    if cells > MAX_ROWS:
        raise UsageError(
            f"{cells:,} cells is past the page's limit of {MAX_ROWS:,}; choose fewer estimators or other factors, "
            "or use the plot command below"
        )


def _read(
    group: xr.Dataset, view: View, with_risk: bool, progress: Progress = lambda share: None
) -> xr.Dataset:
    """One estimator's values in view."""
    if view.over:
        return reduced(view.select(group), [view.measure], view.over, progress)
    part = with_errors(group, [view.measure, *([risk_of(group, view.measure)] if with_risk else [])])
    return view.select(part).compute()


def _squeezed(part: xr.Dataset, view: View) -> xr.Dataset:
    """The factors that are not drawn stay as coordinates."""
    return part.squeeze([name for name in part.dims if name not in view.free])


def _broadcast(part: xr.Dataset, view: View, slices: Sequence[xr.Dataset]) -> xr.Dataset:
    """An estimator's values over the factors in view. A curve that ignores the colour's factor is drawn once."""
    free = [name for name in view.free if name in part.dims or name == view.x or view.chart != CURVES]
    return repeated_along(part, slices, *free)


def _listed(full: xr.Dataset, view: View) -> np.ndarray:
    """Which rows are among the config's."""
    return spread_over(listed(full), {str(dim): n for dim, n in full[view.measure].sizes.items()}).ravel()


def _cell_columns(full: xr.Dataset, view: View) -> dict[str, Any]:
    """Which cell each row is. These columns are the same for both methods."""
    array = full[view.measure]
    free = list(map(str, array.dims))
    places = np.indices(array.shape).reshape(len(free), array.size)
    levels = [full[name].values[place].tolist() for name, place in zip(free, places, strict=True)]
    cells = [{name: along[i] for name, along in zip(free, levels, strict=True)} for i in range(array.size)]
    single = single_levels(full)
    return {
        "listed": _listed(full, view),
        "estimator": full.attrs["estimator"],
        "name": [estimator_text(full.attrs, single | cell) for cell in cells],
        "at": cells,
        "cell": [levels_text(dict(reversed(cell.items()))) for cell in cells],
        "column": places[-1] if view.x else 0,
        "row": places[0] if view.by in free else -1,
    }


def _value_columns(
    full: xr.Dataset, view: View, slices: Sequence[xr.Dataset], cubes: StudyCubes
) -> dict[str, Any]:
    """One method's value in each row, with its error and its words."""
    values = full[view.measure].values.astype(float).ravel()
    mcse = full.get(f"{view.measure}_mcse")
    errors = np.full(values.shape, np.nan) if mcse is None else mcse.values.astype(float).ravel()
    reasons = np.full(values.shape, "", object)
    reasons[np.isnan(values)] = "undefined: " + _why_undefined(full[view.measure])
    reasons[np.isnan(values) & ~_listed(full, view)] = NOT_IN_ROWS
    zeros = kind_of(full.attrs, view.measure) == EFFICIENCY and (values == 0).any()
    if not view.over and (np.isinf(values).any() or zeros):
        group = cubes.group(full.attrs["method"], full.attrs["estimator"])
        reasons = _with_infinities(reasons, values, group, view, slices)
    texts = [reason or value_text(value, DIGITS) for reason, value in zip(reasons, values, strict=True)]
    if mcse is not None:
        without = "; " + _why_undefined(mcse)
        texts = [
            text
            if reason
            else text + (without if math.isnan(error) else f" ± {value_text(Z95 * error, 2)} (95 %)")
            for text, reason, error in zip(texts, reasons, errors, strict=True)
        ]
    if (where := full.get(f"{view.measure} at")) is not None:
        texts = [text + (at and f", at {at}") for text, at in zip(texts, where.values.flat, strict=True)]
    drawn = np.nan if mcse is None else values
    return {
        "value": values,
        "text": texts,
        "reason": reasons,
        "drawn": drawn,
        "error": errors,
        "drawn_text": "",
    }


def _why_undefined(array: xr.DataArray) -> str:
    return why_undefined(array) or "the cube gives no reason"


def _with_infinities(
    reasons: np.ndarray,
    values: np.ndarray,
    group: xr.Dataset,
    view: View,
    slices: Sequence[xr.Dataset],
) -> np.ndarray:
    """Add why a value is infinite, or an efficiency 0. An efficiency's cause is in the risk behind it."""
    kind = kind_of(group.attrs, view.measure)
    cause: Any = "its mean diverges" if kind in (BIAS, RISK) else "it has no bound"
    if kind == EFFICIENCY:
        full = _broadcast(_squeezed(_read(group, view, with_risk=True), view), view, slices)
        risk = full[risk_of(group, view.measure)].broadcast_like(full[view.measure]).values.ravel()
        cause = np.where(risk == 0, "the estimator's risk is 0", "the baseline's risk is infinite")
        reasons = np.where((values == 0) & np.isinf(risk), "0: the estimator's risk is infinite", reasons)
    sign = np.where(values < 0, "minus infinity: ", "infinite: ").astype(object)
    return np.where(np.isinf(values), sign + np.asarray(cause, object), reasons)


def _printed_rows(
    rows: pd.DataFrame, view: View, cubes: StudyCubes, printed: Sequence[PrintedCell]
) -> pd.DataFrame:
    held = {name: level_text(level) for name, level in view.held.items()}
    wanted = [
        entry for entry in printed if (entry.place.study, entry.place.measure) == (view.study, view.measure)
    ]
    found = {}
    for name in {entry.place.estimator for entry in wanted} & set(view.estimators):
        dims = [str(dim) for dim in cubes.main(name, view.measure)[view.measure].dims]
        by_cell: dict[tuple[str | None, ...], list[PrintedCell]] = {}
        for entry in wanted:
            if entry.place.estimator == name:
                by_cell.setdefault(tuple(map(entry.at.get, dims)), []).append(entry)
        own = rows[rows["estimator"] == name]
        for index, at, value in zip(own.index, own["at"], own["value"], strict=True):
            for entry in by_cell.get(tuple(held.get(dim) or level_text(at[dim]) for dim in dims), ()):
                shown, correct = (entry.place.convert(x, value) for x in (entry.value, entry.correct))
                # Six digits can name a neighbouring level, and an audit can be left from other cubes.
                if view.methods[0] != "exact" or np.isclose(correct, value, 1e-6, 1e-9, equal_nan=True):
                    here = "" if shown == entry.value else f", which is {value_text(shown)} here"
                    words = (
                        f"Printed as {entry.text} in {entry.table}{here}. {entry.explanation} {entry.note}"
                    )
                    found[index, entry.table, entry.text] = [index, shown, words.strip(), entry.label]
    added = pd.DataFrame(list(found.values()), columns=["place", "printed", "printed_text", "verdict"])
    return pd.concat([rows.loc[added["place"]].reset_index(drop=True), added], axis=1)
