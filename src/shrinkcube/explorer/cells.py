"""Read the cells in view, and put into words what hovering over each one tells."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from shrinkcube.audit.verdicts import VERDICTS
from shrinkcube.cube.kinds import BIAS, EFFICIENCY, RISK, kind_of
from shrinkcube.errors import UsageError
from shrinkcube.explorer.study import StudyCubes
from shrinkcube.explorer.view import BEST, CURVES, View
from shrinkcube.levels import level_text, levels_text
from shrinkcube.papers.places import PrintedCell
from shrinkcube.render.best import risk_of
from shrinkcube.render.comparison import repeated_along, with_errors
from shrinkcube.render.curves import Z95
from shrinkcube.render.labels import estimator_text, value_text
from shrinkcube.render.listing import MAX_ROWS
from shrinkcube.render.plotting import MAX_CURVES, MAX_PANELS

DIGITS = 6


@dataclass(frozen=True)
class CellsInView:
    """The values in view.

    `slices` has, by method, each estimator's part of its cube. `rows` has a row for each estimator and cell: `column`
    and `row` are its places among the levels shown of x and of the second factor. `printed` repeats the rows that a
    paper printed, with the printed value in place of the cube's.
    """

    slices: dict[str, list[xr.Dataset]]
    rows: pd.DataFrame
    printed: pd.DataFrame

    @property
    def main(self) -> list[xr.Dataset]:
        """The slices that the curves or the colours show."""
        return next(iter(self.slices.values()))


def read_cells(view: View, cubes: StudyCubes, printed: Sequence[PrintedCell]) -> CellsInView:
    _check_size(view, cubes)
    slices = {
        method: [_read(cubes.group(method, name), view, view.chart == BEST) for name in view.estimators]
        for method in view.methods
    }
    main, frames = slices[view.methods[0]], []
    for parts in zip(*slices.values(), strict=True):
        full, *simulated = (_broadcast(part, view, main) for part in parts)
        columns = _cell_columns(full, view) | _value_columns(full, view, main, cubes)
        for other in simulated:
            drawn = _value_columns(other, view, main, cubes)
            columns |= {"drawn": drawn["drawn"], "error": drawn["error"], "drawn_text": drawn["text"]}
        frames.append(pd.DataFrame(columns))
    rows = pd.concat(frames, ignore_index=True)
    return CellsInView(slices, rows, _printed_rows(rows, view, cubes, printed if view.chart != BEST else []))


def _check_size(view: View, cubes: StudyCubes) -> None:
    factors, count = cubes.factors(view.estimators, view.measure), len(view.estimators)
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


def _read(group: xr.Dataset, view: View, with_risk: bool) -> xr.Dataset:
    """One estimator's values in view. The held factors stay as coordinates."""
    part = with_errors(group, [view.measure, *([risk_of(group, view.measure)] if with_risk else [])])
    return view.select(part).squeeze([name for name in view.held if name in part.dims]).compute()


def _broadcast(part: xr.Dataset, view: View, slices: Sequence[xr.Dataset]) -> xr.Dataset:
    """An estimator's values over the factors in view. A curve that ignores the colour's factor is drawn once."""
    free = [name for name in view.free if name in part.dims or name == view.x or view.chart != CURVES]
    return repeated_along(part, slices, *free)


def _cell_columns(full: xr.Dataset, view: View) -> dict[str, Any]:
    """Which cell each row is. These columns are the same for both methods."""
    array = full[view.measure]
    free = list(map(str, array.dims))
    places = np.indices(array.shape).reshape(len(free), array.size)
    levels = [full[name].values[place].tolist() for name, place in zip(free, places, strict=True)]
    cells = [{name: along[i] for name, along in zip(free, levels, strict=True)} for i in range(array.size)]
    return {
        "estimator": full.attrs["estimator"],
        "name": [estimator_text(full.attrs, {**view.held, **cell}) for cell in cells],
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
    if np.isinf(values).any() or (kind_of(full.attrs, view.measure) == EFFICIENCY and (values == 0).any()):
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
    return "; or ".join(map(str, array.attrs["nan_reasons"])) or "the cube gives no reason"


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
        full = _broadcast(_read(group, view, with_risk=True), view, slices)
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
        dims = [str(dim) for dim in cubes.main(name)[view.measure].dims]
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
                    verdict = f"{entry.verdict}: {VERDICTS.get(entry.verdict, '')}. {entry.note}".strip()
                    found[index, entry.table, entry.text] = [
                        shown, f"{entry.text} in {entry.table}{here}", entry.verdict, verdict
                    ]  # fmt: skip
    added = pd.DataFrame(list(found.values()), columns=["printed", "printed_text", "verdict", "verdict_text"])
    return pd.concat([rows.loc[[index for index, *_ in found]].reset_index(drop=True), added], axis=1)
