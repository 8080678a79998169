"""Count a fit's failures and warnings by message, each with a replicate to replay."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from shrinkcube.cube.rows import FAILURE, INPUTS, WARNING, Cell, Rows
from shrinkcube.levels import levels_text

# {"kind": FAILURE or WARNING, "count": ..., and the "text", "cell" and "replicate" of the first}
Message = dict[str, Any]
_LISTED = 10
_NUMBERS = re.compile(r"[-+]?\b(\d[\d.]*(e[-+]?\d+)?|nan|inf)\b[\s,]*")


def messages_of(rows: Rows, cell: Cell) -> list[Message]:
    if FAILURE not in rows.notes:
        return []
    failures = rows.notes[FAILURE].copy()
    returned = (failures == "") & (rows.notes[INPUTS] > 0)
    lacking = {
        name: returned & np.isnan(x).reshape(len(x), -1).any(axis=1) for name, x in rows.values.items()
    }
    for row in np.flatnonzero(np.any([*lacking.values()], axis=0)):
        failures[row] = "returned NaN for " + ", ".join(
            name for name in sorted(lacking) if lacking[name][row]
        )
    return tallied(
        {"kind": kind, "count": 1, "text": text, "cell": cell, "replicate": rows.start + int(row)}
        for kind, texts in ((FAILURE, failures), (WARNING, rows.notes[WARNING]))
        for row in np.flatnonzero(texts != "")
        for text in texts[row].splitlines()
    )


def tallied(messages: Iterable[Message]) -> list[Message]:
    """The messages, with those that differ only in their numbers counted as the first of them."""
    found: dict[tuple[str, str], Message] = {}
    for message in messages:
        key = message["kind"], re.sub("#+", "#", _NUMBERS.sub("#", message["text"]))
        found.setdefault(key, message | {"count": 0})["count"] += message["count"]
    return list(found.values())


def commonest(messages: Iterable[Message]) -> list[Message]:
    """The commonest messages of each kind, and one that counts the rest. They come in the order of their cells."""
    every, listed = sorted(tallied(messages), key=lambda message: -message["count"]), []
    for kind in (FAILURE, WARNING):
        own = [message for message in every if message["kind"] == kind]
        listed += own[:_LISTED]
        if rest := own[_LISTED:]:
            other = f"{len(rest):,} other messages, such as {rest[0]['text']}"
            listed.append(rest[0] | {"text": other, "count": sum(message["count"] for message in rest)})
    return listed


def sentence(fit: str, message: Message, samples: int) -> str:
    verb = "failed" if message["kind"] == FAILURE else "warned"
    where = ", ".join(
        filter(None, [levels_text(message["cell"], 12, "="), f"replicate {message['replicate']}"])
    )
    return (
        f"{fit} {verb} in {message['count']:,} of {samples:,} samples: {message['text']} (first at {where})"
    )
