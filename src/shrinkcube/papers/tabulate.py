"""Make a paper's tables from a run, check its claims, and write its audit.

OUT/audit/PAPER.json holds all that the report shows of a paper. In it, paths are relative to OUT, an
infinite value is "inf" and a missing one is null.
"""

import itertools
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from shrinkcube.audit.verdicts import Number, tally_of
from shrinkcube.bundled import PACKAGE
from shrinkcube.cluster.dispatch import Mapper, in_this_process
from shrinkcube.cube.runs import Run
from shrinkcube.files import write_file
from shrinkcube.papers import reference_of
from shrinkcube.papers.claims import ClaimCount, check_claims, claims_of
from shrinkcube.papers.contents import Item, contents_of, items_of
from shrinkcube.papers.cubes import Cubes
from shrinkcube.papers.layout import Slot, TableTemplate
from shrinkcube.render.formats import files_by_format
from shrinkcube.render.tables import Cell, Panel, Table, panels_json, write_table
from shrinkcube.studies import PAPER_STUDIES
from shrinkcube.sweep.fingerprint import worker_code
from shrinkcube.text.json_values import json_values

Json = dict[str, Any]


def tabulate_paper(run: Run, paper: str, out: Path, mapper: Mapper = in_this_process) -> list[Path]:
    """Write OUT/tables/PAPER and OUT/audit/PAPER.json, and return the files written. `mapper` checks the claims."""
    cubes, contents = Cubes(run), contents_of(paper)
    sections: dict[str, list[Json]] = {"tables": [], "evidence": [], "figures": []}
    written, left_out = [], []
    for item in items_of(paper, cubes):
        paths = [out / name for name in item.files]
        if item.left_out:
            kind = "figure" if item.section == "figures" else "table"
            left_out.append(
                {"kind": kind, "label": item.label, "reason": item.left_out, "section": item.section}
            )
            # An earlier run's copy would pass for a result of this one.
            for path in paths:
                path.unlink(missing_ok=True)
            continue
        entry: Json = {"id": Path(item.stem).name, "label": item.label}
        if item.section == "figures":
            entry |= {"caption": item.exhibit.caption, "ours": item.exhibit.ours}
            entry |= files_by_format(paths, out)
        else:
            write = _printed_table if item.section == "tables" else _evidence_table
            entry |= write(item.exhibit.make(cubes), item, out)
            written += paths
        sections[item.section].append(entry)
    code = None if mapper is in_this_process else worker_code(PACKAGE / "papers" / paper / "claims.py")
    outcomes = check_claims(claims_of(paper), cubes, mapper=mapper, code=code)
    claims = [_claim_json(outcome) for outcome in outcomes if not outcome.left_out]
    left_out += [
        {"kind": "claim", "label": outcome.claim.statement, "reason": outcome.left_out}
        for outcome in outcomes
        if outcome.left_out
    ]
    numbers = [number for table in sections["tables"] for number in table["numbers"]]
    tally = tally_of(numbers)
    title, citation = reference_of(paper)
    audit = {
        "paper": paper,
        "title": title,
        "citation": citation,
        "studies": PAPER_STUDIES[paper],
        "summary": _summary(tally, claims),
        "account": contents.account,
        "advice": contents.advice,
        **tally,
        **sections,
        "claims": claims,
        "left_out": left_out,
    }
    text = json.dumps(audit, ensure_ascii=False, allow_nan=False) + "\n"
    return [*written, write_file(out / "audit" / f"{paper}.json", text)]


def _printed_table(layout: TableTemplate, item: Item, out: Path) -> Json:
    """Write each version of one of the paper's tables, and return its entry in the audit."""
    return {
        "title": layout.title,
        "notes": list(layout.notes),
        "method": layout.method,
        "files": {
            version: files_by_format(
                write_table(layout.table(item.label, version), out / f"{item.stem}_{version}"), out
            )
            for version in (suffix.removeprefix("_") for suffix in item.exhibit.versions)
        },
        "panels": _template_json(layout.panels),
        "numbers": [_number_json(number) for number in layout.numbers()],
    }


def _evidence_table(table: Table, item: Item, out: Path) -> Json:
    return {
        "title": table.title,
        "notes": list(table.notes),
        "files": files_by_format(write_table(table, out / item.stem), out),
        "panels": panels_json(table.panels),
    }


def _value_json(value: float | None) -> float | str | None:
    return None if value is None else json_values(float(f"{value:.10g}"))


def _number_json(number: Number) -> Json:
    audited, error = bool(number.printed.text), number.relative_error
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
        "only_at": number.only_at,
        "relative_error": None if error is None else round(error, 6) + 0.0,  # 0.0: no minus sign on zero
    }


def _template_json(panels: Sequence[Panel]) -> list[Json]:
    """A table's panels as JSON. A slot's `numbers` index its table's list of numbers, in reading order."""
    count = itertools.count()

    def slot_json(cell: Cell) -> Json:
        if not isinstance(cell, Slot):
            return {}
        return {
            "text": cell.filled("correct"),
            "template": cell.text,
            "numbers": [next(count) for _ in cell.numbers],
        }

    return panels_json(panels, slot_json)


def _claim_json(outcome: ClaimCount) -> Json:
    claim = outcome.claim
    return {
        "claim": claim.name,
        "study": claim.study,
        "source": claim.source,
        "statement": claim.statement,
        "note": claim.note,
        **_outcome_json(outcome),
        "beside": list(map(_outcome_json, outcome.beside)),
    }


def _outcome_json(outcome: ClaimCount) -> Json:
    return {
        "range": outcome.range,
        "cells": outcome.cells,
        "holding": outcome.holding,
        "ties": outcome.ties,
        "share": outcome.holding / outcome.cells,
        "worst": outcome.worst_text or None,
        "worst_cell": outcome.worst_cell or None,
    }


def _summary(tally: Json, claims: list[Json]) -> str:
    if total := sum(tally["counts"].values()):
        parts = ", ".join(f"{count:,} {verdict}" for verdict, count in tally["counts"].items() if count)
        summary = f"Of {total:,} printed numbers: {parts}."
        summary += "".join(
            f" Confirmed only at {name}: {count:,}." for name, count in tally["only_at"].items()
        )
    else:
        summary = "This run holds the cells of none of the paper's tables."
    if claims:
        always = sum(claim["holding"] == claim["cells"] for claim in claims)
        summary += (
            f" Claims in words that hold in every cell of their first range: {always} of {len(claims)}."
        )
    return summary
