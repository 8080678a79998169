"""Merge the papers' audits into two CSV files."""

import csv
import io
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from shrinkcube.errors import RunError
from shrinkcube.files import write_file

_CELL_COLUMNS = "paper table cell printed replayed correct verdict note relative_error only_at"
_CLAIM_COLUMNS = "paper claim study source statement cells holding share worst ties range beside note"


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
        claims += [{"paper": paper, **claim, "beside": _beside(claim)} for claim in audit["claims"]]
    return [
        _write_csv(folder / "cells.csv", _CELL_COLUMNS, cells),
        _write_csv(folder / "claims.csv", _CLAIM_COLUMNS, claims),
    ]


def _beside(claim: dict[str, Any]) -> str:
    return "; ".join(
        f"{count['holding']:,} of {count['cells']:,} on {count['range']}" for count in claim["beside"]
    )


def _write_csv(path: Path, columns: str, rows: list[dict[str, Any]]) -> Path:
    text = io.StringIO()
    writer = csv.DictWriter(text, columns.split(), extrasaction="ignore", lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return write_file(path, text.getvalue())
