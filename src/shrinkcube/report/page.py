"""OUT/report.html: one file that needs no network, made from the audits, study indexes and cross-checks."""

import base64
import json
import statistics
import struct
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from shrinkcube.audit.verdicts import ONLY_AT_MARK, SOUND, VERDICTS, explain_verdict, tally_of
from shrinkcube.cube.runs import Run
from shrinkcube.errors import RunError
from shrinkcube.files import write_file
from shrinkcube.levels import level_list, level_text
from shrinkcube.papers import papers_of
from shrinkcube.report.figure_list import index_file

Json = dict[str, Any]

# A mark beside each number that is not confirmed, so that colour is never the only sign.
MARKS = {
    "confirmed": "",
    "consistent": "≈",
    "replayed": "R",
    "misprint": "M",
    "impossible": "!",
    "undefined": "U",
    "unexplained": "?",
}
_LEVELS_LISTED = 13


def write_report(run: Run, out: Path) -> list[Path]:
    """Write OUT/report.html, and return its path in a list."""
    out = Path(out)
    papers = [
        _paper(_read(out / "audit" / f"{name}.json")) for name in papers_of(run.studies, run.own_studies)
    ]
    studies = [_study(run, name, out) for name in run.studies]
    environment = Environment(
        loader=PackageLoader("shrinkcube.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {
        "count": lambda number: f"{number:,}",
        "percent": percent,
        "infinity": _infinity,
        "explain": explain_verdict,
        "tally": tally_of,
        "word_columns": _word_columns,
        "image": lambda name: _image(out / name),
    }
    page = environment.get_template("report.html").render(
        papers=papers, studies=studies, verdicts=VERDICTS, marks=MARKS, only_at_mark=ONLY_AT_MARK
    )
    return [write_file(out / "report.html", page)]


def _unreadable(path: Path, error: Exception) -> RunError:
    cause = error.strerror if isinstance(error, OSError) else "it is damaged"
    return RunError(
        f"the report cannot read {path}: {cause}. Delete the folder {path.parent} and repeat `shrinkcube run`"
    )


def _read(path: Path) -> Json:
    try:
        return dict(json.loads(path.read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError) as error:
        raise _unreadable(path, error) from None


def _image(path: Path) -> Json:
    """A PNG as an address that holds it, with its size, so that the page does not jump as it loads."""
    try:
        data = path.read_bytes()
        width, height = struct.unpack(">II", data[16:24])
    except (OSError, struct.error) as error:
        raise _unreadable(path, error) from None
    return {
        "src": "data:image/png;base64," + base64.b64encode(data).decode(),
        "width": width,
        "height": height,
    }


def percent(share: float) -> str:
    """A share as a whole percentage, never rounded to 100 or 0: "always" and "never" mean more than "nearly"."""
    whole = f"{100 * share:.0f}"
    if 0 < share < 1 and whole in ("0", "100"):
        return "<1\u00a0%" if whole == "0" else ">99\u00a0%"
    return f"{whole}\u00a0%"


def _infinity(text: str) -> str:
    """A number with ∞ for inf. A minus sign stays the keyboard's, because a browser's search tells it from −."""
    return {"inf": "∞", "-inf": "-∞"}.get(text, text)


def _word_columns(panel: Json) -> list[bool]:
    """Which columns hold words, to be set flush left. Empty where cells span columns."""
    if any(cell["span"] > 1 for row in panel["rows"] for cell in row):
        return []
    columns = ([cell["text"] for cell in column] for column in zip(*panel["rows"], strict=False))
    return [any(len(text) > 3 and text[0].isalpha() for text in column) for column in columns]


def _departures(tables: list[Json]) -> Json | None:
    """How large the departures are, where they have a relative size: many are in the last digits only."""
    errors = [
        abs(number["relative_error"])
        for table in tables
        for number in table["numbers"]
        if number["verdict"] not in SOUND and number["relative_error"] is not None
    ]
    if len(errors) < 10:  # a median of a handful says little
        return None
    median = float(f"{100 * statistics.median(errors):.2g}")
    return {"median": f"{median:g}\u00a0%", "slight": sum(error <= 0.01 for error in errors)}


def _plugin_ranges(index: Json) -> Json | None:
    """The rows of the table of winning ranges that belong to plug-ins."""
    labels = {estimator["name"] for estimator in index["estimators"] if estimator["plugin"]}
    for table in index["tables"][:1]:
        [panel] = table["panels"]
        if rows := [row for row in panel["rows"] if row[0]["text"].split()[0] in labels]:
            return {"title": table["title"], "panels": [panel | {"rows": rows, "breaks": []}]}
    return None


def _paper(audit: Json) -> Json:
    held = sum(claim["holding"] == claim["cells"] for claim in audit["claims"])
    return audit | {
        "total": sum(audit["counts"].values()),
        "claims_held": held,
        "claims_mostly": sum(0.5 < claim["share"] < 1 for claim in audit["claims"]),
        "sound": sum(audit["counts"][verdict] for verdict in SOUND),
        "departures": _departures(audit["tables"]),
    }


def _study(run: Run, name: str, out: Path) -> Json:
    cubes = {method: run.attrs(name, method) for method in run.methods(name)}
    first = next(iter(cubes.values()))
    index = _read(out / index_file(name))
    # A check left by an earlier run says nothing of a study that now has one method.
    check = _read(out / "checks" / f"{name}.json") if len(cubes) > 1 else None
    asked = first["config"]["studies"][name]
    grid = asked.get("grid", {})
    versions = sorted(
        {f"{package} {version}" for cube in cubes.values() for package, version in cube["versions"].items()}
    )
    return index | {
        "title": first["title"] or name,
        "citation": first["citation"],
        "cubes": cubes,
        "check": check,
        "grid": {factor: level_list(levels, _LEVELS_LISTED) for factor, levels in grid.items()},
        "rows": [f"({', '.join(map(level_text, row.values()))})" for row in asked.get("rows", ())],
        "row_factors": list(asked.get("rows", [{}])[0]),
        "opening": index.get("opening"),
        "versions": versions,
        "plugin_ranges": _plugin_ranges(index),
        "plugins": [estimator for estimator in index["estimators"] if estimator["plugin"]],
    }
