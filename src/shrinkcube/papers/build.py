"""Make a paper's tables, figures and audit from a run, and merge the papers' audits.

OUT/audit/PAPER.json holds all that the report shows of a paper. In it, paths are relative to OUT, an
infinite value is "inf" and a missing one is null.
"""

import csv
import json
import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

from shrinkcube.cube.runs import Run
from shrinkcube.errors import RunError, UsageError, unknown_name
from shrinkcube.papers import PAPERS
from shrinkcube.papers.audit import VERDICTS, Number
from shrinkcube.papers.claims import Outcome, check_claims
from shrinkcube.papers.contents import Contents
from shrinkcube.papers.cubes import Cubes, LeftOut
from shrinkcube.papers.layout import Slot
from shrinkcube.render.tables import Cell, Panel, Table, write_table

Json = dict[str, Any]
Made = TypeVar("Made")


def build_paper(run: Run, paper: str, out: Path) -> list[Path]:
    """Write OUT/tables/PAPER, OUT/figures/PAPER and OUT/audit/PAPER.json; return the files written."""
    if paper not in PAPERS:
        raise UsageError(unknown_name("paper", paper, PAPERS))
    contents: Contents = import_module(f"{__package__}.{paper}").CONTENTS
    build = _Build(Cubes(run), paper, Path(out))
    tables = build.tables(contents)
    evidence = build.evidence(contents.evidence if tables else dict.fromkeys(contents.evidence, _unneeded))
    figures, claims = build.figures(contents), build.claims(contents)
    tally = Counter(number["verdict"] for table in tables for number in table["numbers"])
    counts = {verdict: tally[verdict] for verdict in VERDICTS}
    audit = {
        "paper": paper,
        **PAPERS[paper]._asdict(),
        "summary": _summary(counts, claims),
        "account": contents.account,
        "advice": contents.advice,
        "counts": counts,
        "tables": tables,
        "evidence": evidence,
        "figures": figures,
        "claims": claims,
        "left_out": build.left_out,
    }
    path = build.out / "audit" / f"{paper}.json"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(audit, ensure_ascii=False, allow_nan=False) + "\n", encoding="utf-8")
    return [*build.files, path]


def merge_audit(papers: Iterable[str], out: Path) -> list[Path]:
    """Write OUT/audit/cells.csv and claims.csv from the audits of these papers."""
    folder = Path(out) / "audit"
    cells, claims = [], []
    for paper in papers:
        try:
            audit = json.loads((folder / f"{paper}.json").read_text(encoding="utf-8"))
        except (OSError, ValueError) as error:
            raise RunError(
                f"cannot read {folder / paper}.json ({error}). Delete it and run again."
            ) from error
        for table in audit["tables"]:
            printed = [number for number in table["numbers"] if number["printed"] is not None]
            cells += [{"paper": paper, "table": table["label"], **number} for number in printed]
        claims += [{"paper": paper, **claim} for claim in audit["claims"]]
    return [
        _write_csv(folder / "cells.csv", "paper table cell printed replayed correct verdict note", cells),
        _write_csv(
            folder / "claims.csv", "paper claim study source statement cells holding share worst", claims
        ),
    ]


def _write_csv(path: Path, columns: str, rows: list[Json]) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, columns.split(), extrasaction="ignore", lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
    return path


def _unneeded(_: Cubes) -> Table:
    raise LeftOut("it is about the paper's tables, which this run leaves out")


def _file_name(label: str) -> str:
    return re.sub(r"\W+", "_", label.lower())


class _Build:
    def __init__(self, cubes: Cubes, paper: str, out: Path) -> None:
        self.cubes, self.paper, self.out = cubes, paper, out
        self.files: list[Path] = []
        self.left_out: list[Json] = []

    def _make(
        self, kind: str, folder: str, makers: Mapping[str, Callable[[Cubes], Made]]
    ) -> Iterator[tuple[str, Path, Made]]:
        for label, maker in makers.items():
            stem = self.out / folder / self.paper / _file_name(label)
            try:
                yield label, stem, maker(self.cubes)
            except LeftOut as reason:
                self.left_out.append({"kind": kind, "label": label, "reason": str(reason)})
                # An earlier run's copy would pass for a result of this one.
                for version in ("", "_corrected", "_replayed", "_compared"):
                    for suffix in (".csv", ".md", ".tex") if folder == "tables" else (".png", ".pdf"):
                        stem.with_name(stem.name + version + suffix).unlink(missing_ok=True)

    def _record(self, paths: list[Path]) -> dict[str, str]:
        self.files += paths
        return {path.suffix[1:]: path.relative_to(self.out).as_posix() for path in paths}

    def tables(self, contents: Contents) -> list[Json]:
        return [
            {
                "id": stem.name,
                "label": label,
                "title": layout.title,
                "notes": list(layout.notes),
                "method": layout.method,
                "files": {
                    version: self._record(write_table(table, stem.with_name(f"{stem.name}_{version}")))
                    for version, table in layout.versions(label).items()
                },
                "panels": _panels_json(layout.panels),
                "numbers": [_number_json(number) for number in layout.numbers()],
            }
            for label, stem, layout in self._make("table", "tables", contents.tables)
        ]

    def evidence(self, makers: Mapping[str, Callable[[Cubes], Table]]) -> list[Json]:
        return [
            {
                "id": stem.name,
                "label": label,
                "title": table.title,
                "notes": list(table.notes),
                "files": self._record(write_table(table, stem)),
                "panels": _panels_json(table.panels),
            }
            for label, stem, table in self._make("table", "tables", makers)
        ]

    def figures(self, contents: Contents) -> list[Json]:
        if not contents.figures:
            return []
        # Three papers have no figures, and importing Matplotlib would be a third of their jobs.
        from shrinkcube.render.style import house_style, save_figure

        with house_style():
            return [
                {
                    "id": stem.name,
                    "label": label,
                    "caption": caption,
                    **self._record(save_figure(figure, stem)),
                }
                for label, stem, (figure, caption) in self._make("figure", "figures", contents.figures)
            ]

    def claims(self, contents: Contents) -> list[Json]:
        outcomes = check_claims(contents.claims, self.cubes)
        self.left_out += [
            {"kind": "claim", "label": outcome.claim.statement, "reason": outcome.left_out}
            for outcome in outcomes
            if outcome.left_out
        ]
        return [_claim_json(outcome) for outcome in outcomes if not outcome.left_out]


def _value_json(value: float | None) -> float | str | None:
    if value is None or math.isnan(value):
        return None
    return float(f"{value:.10g}") if math.isfinite(value) else str(value)


def _number_json(number: Number) -> Json:
    audited = bool(number.printed.text)
    versions = ("correct", "replayed", "rerun")
    return {
        "cell": number.cell,
        "printed": number.printed.text if audited else None,
        **{version: _value_json(getattr(number, version)) for version in versions},
        "spread": number.spread and [_value_json(end) for end in number.spread],
        "text": {
            version: number.text(version) for version in versions if getattr(number, version) is not None
        },
        "verdict": number.verdict if audited else None,
        "note": number.note,
    }


def _panels_json(panels: Sequence[Panel]) -> list[Json]:
    """A slot's `numbers` are indices into its table's list of numbers, which is in the same reading order."""
    count = 0

    def cell_json(cell: Cell | str) -> Json:
        nonlocal count
        if not isinstance(cell, Slot):
            return (
                {"text": cell, "span": 1} if isinstance(cell, str) else {"text": cell.text, "span": cell.span}
            )
        count += len(cell.numbers)
        numbers = list(range(count - len(cell.numbers), count))
        return {"text": cell.filled("correct"), "span": cell.span, "template": cell.text, "numbers": numbers}

    return [
        {
            "heading": panel.heading,
            "header": [[cell_json(cell) for cell in row] for row in panel.header],
            "rows": [[cell_json(cell) for cell in row] for row in panel.rows],
            "breaks": list(panel.breaks),
        }
        for panel in panels
    ]


def _claim_json(outcome: Outcome) -> Json:
    claim = outcome.claim
    return {
        "claim": claim.name,
        "study": claim.study,
        "source": claim.source,
        "statement": claim.statement,
        "cells": outcome.cells,
        "holding": outcome.holding,
        "share": outcome.holding / outcome.cells,
        "worst": outcome.worst_text or None,
        "worst_cell": outcome.worst_cell or None,
    }


def _summary(counts: dict[str, int], claims: list[Json]) -> str:
    if total := sum(counts.values()):
        parts = ", ".join(f"{count:,} {verdict}" for verdict, count in counts.items() if count)
        summary = f"Of {total:,} printed numbers: {parts}."
    else:
        summary = "This run holds the cells of none of the paper's tables."
    if claims:
        always = sum(claim["holding"] == claim["cells"] for claim in claims)
        summary += f" Claims in words that hold in every cell checked: {always} of {len(claims)}."
    return summary
