"""Set two runs side by side: their configs, their software, and the values of the cells they share."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

from shrinkcube.archive.compare_values import CubeComparison, compare_cubes, compare_fits, same_draws
from shrinkcube.archive.software import SOFTWARE
from shrinkcube.cube.format import FITS, digest
from shrinkcube.cube.plugin_files import plugins_of_cube
from shrinkcube.cube.runs import Run, checked, current_cube, open_results, read_record
from shrinkcube.cube.stored import StoredCube
from shrinkcube.levels import level_list, levels_text
from shrinkcube.text.terminal import columns

_ABSENT = "(none)"
_WIDTH = 70


@dataclass(frozen=True)
class _ComparedRun:
    run: Run
    cubes: dict[tuple[str, str], StoredCube]

    @classmethod
    def at(cls, location: str) -> "_ComparedRun":
        run = checked(open_results(location))
        return cls(run, {key: current_cube(run, *key) for key in run.cube_keys})


@dataclass(frozen=True)
class Differences:
    config: list[str]
    software: list[str]
    values: dict[tuple[str, str], list[CubeComparison]]
    # The cubes whose two sides were drawn with another seed or number of replicates.
    redrawn: set[tuple[str, str]]

    def total(self, count: str) -> int:
        return sum(getattr(comparison, count) for found in self.values.values() for comparison in found)


def differences(first: str, second: str) -> Differences:
    a, b = _ComparedRun.at(first), _ComparedRun.at(second)
    both = [key for key in a.cubes if key in b.cubes]
    same_seed = a.run.config.get("seed") == b.run.config.get("seed")
    fitted = [(study, FITS) for study in a.run.fits if study in b.run.fits and same_seed]
    fits = {key: compare_fits(current_cube(a.run, *key), current_cube(b.run, *key)) for key in fitted}
    return Differences(
        list(_config_changes(a, b)),
        list(_software_changes(a, b)),
        fits | {key: compare_cubes(a.cubes[key], b.cubes[key]) for key in both},
        {key for key in both if not same_draws(a.cubes[key], b.cubes[key])},
    )


def _short(value: Any) -> str:
    if value is None:
        return _ABSENT
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= _WIDTH else text[: _WIDTH - 3] + "..."


def _changes(prefix: str, a: dict[str, Any], b: dict[str, Any]) -> Iterator[str]:
    for key in a | b:
        if a.get(key) != b.get(key):
            yield f"{prefix}{key}: {_short(a.get(key))} -> {_short(b.get(key))}"


def _membership(label: str, a: list[Any], b: list[Any]) -> Iterator[str]:
    parts = []
    for side, own, other in (("A", a, set(b)), ("B", b, set(a))):
        if only := [item for item in own if item not in other]:
            listed = level_list(only)
            count = f" ({len(only):,} in all)" if len(listed) > _WIDTH else ""
            parts.append(f"only {side} has {_short(listed)}{count}")
    if parts:
        yield f"{label}: {'; '.join(parts)}"


def _config_changes(a: _ComparedRun, b: _ComparedRun) -> Iterator[str]:
    first, second = a.run.config, b.run.config
    if "seed" in first and "seed" in second:
        yield from _changes("", {"seed": first["seed"]}, {"seed": second["seed"]})
    yield from _membership("studies", a.run.studies, b.run.studies)
    for study in (name for name in a.run.studies if name in b.run.studies):
        ours, theirs, prefix = first["studies"][study], second["studies"][study], f"studies.{study}."
        for key in ("methods", "estimators", "losses"):
            yield from _membership(prefix + key, ours[key], theirs[key])
        yield from _membership(f"{prefix}summaries", *(x.get("summaries", []) for x in (ours, theirs)))
        rows = ([f"({levels_text(row, 12)})" for row in x.get("rows", ())] for x in (ours, theirs))
        yield from _membership(f"{prefix}rows", *rows)
        simulated = "replicates" in ours and "replicates" in theirs
        keys = ["baseline", *(["replicates", "precision", "fit_seconds"] if simulated else [])]
        yield from _changes(prefix, *({key: x.get(key) for key in keys} for x in (ours, theirs)))
        for dim in ours["grid"] | theirs["grid"]:
            yield from _membership(
                f"{prefix}grid.{dim}", ours["grid"].get(dim, []), theirs["grid"].get(dim, [])
            )
    yield from _changes("plugins.", _plugins(a), _plugins(b))
    if all(isinstance(config.get("archive"), dict) for config in (first, second)):
        yield from _changes("archive.", first["archive"], second["archive"])


def _plugins(side: _ComparedRun) -> dict[str, str]:
    sources = {name: text for cube in side.cubes.values() for name, text in cube.attrs["plugins"].items()}
    reads = {
        f"{plugin.name}: {read.name}": f"content {read.sha256[:12]}"
        for cube in side.cubes.values()
        for plugin in plugins_of_cube(cube)
        for read in plugin.reads
    }
    return reads | {
        name: f"source {digest(text.encode(errors='replace'))[:12]}" for name, text in sources.items()
    }


def _software_changes(a: _ComparedRun, b: _ComparedRun) -> Iterator[str]:
    """The versions that differ between two runs, and between their cubes, which may be older than the rest."""
    said: set[str] = set()
    if a.run.files.get(SOFTWARE) and b.run.files.get(SOFTWARE):
        records = []
        for side in (a, b):
            record = read_record(side.run.files, SOFTWARE)
            packages = record.pop("packages", None)
            records.append((packages if isinstance(packages, dict) else {}) | record)
        lines = list(_changes("", *records))
        said = set(lines)
        yield from lines
    cubes: dict[str, list[str]] = {}
    for key in (key for key in a.cubes if key in b.cubes):
        for line in _changes("", a.cubes[key].attrs["versions"], b.cubes[key].attrs["versions"]):
            cubes.setdefault(line, []).append(" ".join(key))
    yield from (f"{line} (in {', '.join(names)})" for line, names in cubes.items() if line not in said)


def described(found: Differences) -> list[str]:
    lines = []
    for title, changes in (("Config", found.config), ("Versions", found.software)):
        lines += (
            [f"{title} (A -> B):", *(f"  {line}" for line in changes)] if changes else [f"{title}: the same."]
        )
    rows = [["study", "method", "shared values", "identical", "moved", "largest difference", "allowing for"]]
    moved = []
    for key, comparisons in found.values.items():
        counts = (f"{sum(map(attrgetter(n), comparisons)):,}" for n in ("shared", "identical", "moved"))
        largest = max((variable.largest for variable in comparisons), default=0.0)
        rows.append(
            [*key, *counts, f"{largest:.2g}", "Monte Carlo error" if key in found.redrawn else "rounding"]
        )
        moved += [
            f"  {' '.join(key)} {item.estimator} {item.variable}: {item.moved:,} of {item.shared:,}, "
            f"most at {item.worst[1]}: {item.worst[2]:.10g} -> {item.worst[3]:.10g}"
            for item in comparisons
            if item.worst
        ]
    if not found.total("shared"):
        return lines
    lines += [
        "",
        *columns(rows, right=(2, 3, 4, 5)).splitlines(),
        "",
        *(["Moved:", *moved, ""] if moved else []),
    ]
    if unjudged := found.total("unjudged"):
        lines.append(
            f"{unjudged:,} simulated values differ but have no standard error, so they cannot be judged."
        )
    count = f"{found.total('moved'):,}" if moved else "None"
    beyond = "rounding or Monte Carlo error" if found.redrawn else "rounding"
    return [*lines, f"{count} of the {found.total('shared'):,} shared values moved beyond {beyond}."]
