"""Read a YAML or JSON file as people save it, remembering the line of every key."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from shrinkcube.errors import UsageError
from shrinkcube.text.decoding import decode_text

MAX_BYTES = 4_000_000
MAX_VALUES = 500_000
_MAX_DEPTH = 12
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
# What word processors and web pages put in place of plain characters.
_LOOKALIKES = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u200b": None, "\ufeff": None, "\x1a": None})

Place = tuple[str | int, ...]


@dataclass
class Document:
    """A parsed file. Scalars other than null, true and false stay text, so 1e5, 010 and 0.10 mean what they say."""

    name: str
    data: Any = None
    lines: dict[Place, int] = field(default_factory=dict)

    def mistake(self, place: Place, message: object) -> UsageError:
        known = next((place[:n] for n in range(len(place), 0, -1) if place[:n] in self.lines), None)
        line = f", line {self.lines[known]}" if known else ""
        path = ".".join(str(step) for step in place if isinstance(step, str))
        return UsageError(f"{self.name}{line}: {path + ': ' if path else ''}{message}")


def read_document(path: Path) -> Document:
    try:
        if path.is_dir():
            raise UsageError(f"{path} is a folder; name a YAML file")
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
        if len(raw) > MAX_BYTES:
            raise UsageError(f"{path} is past the limit of {MAX_BYTES:,} bytes; write levels as 0.5(0.1)4")
        # A legacy code page cannot be told from another. It does no harm in a comment, and is refused in a value.
        text = decode_text(raw, fallback="utf-8").translate(_LOOKALIKES)
    except OSError as error:
        raise UsageError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeError:
        raise UsageError(f"{path} is not text; save it as UTF-8") from None
    text = re.sub(r"(?m)^[ \t]+", lambda indent: indent[0].expandtabs(4), re.sub(r"\r\n?", "\n", text))
    text = re.sub(r"(?m)^```\w*$", "", text)  # pasted from Markdown with its fences
    document = Document(str(path))
    try:
        depth = 0
        for count, event in enumerate(yaml.parse(text, _LOADER)):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            if depth > _MAX_DEPTH or count > MAX_VALUES:
                raise _too_big(document)
        node = yaml.compose(text, _LOADER)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        cause = ", ".join(filter(None, [error.context, error.problem]))
        raise UsageError(
            f"{path}, line {line}: not valid YAML ({cause}). Check the indentation, the brackets, "
            "and that a space follows each colon"
        ) from None
    except yaml.YAMLError:
        raise UsageError(f"{path} holds control characters; save it as plain UTF-8 text") from None
    document.data = None if node is None else _plain(node, (), document, [MAX_VALUES])
    return document


def as_document(name: str, data: Any) -> Document:
    """A document of Python's own mappings, sequences and scalars, as if they had been read from a file."""

    def plain(value: Any) -> Any:
        value = value.tolist() if hasattr(value, "tolist") else value
        if isinstance(value, Mapping):
            return {str(key): plain(item) for key, item in value.items()}
        if isinstance(value, list | tuple | range):
            return list(map(plain, value))
        return value if value is None or isinstance(value, bool) else str(value)

    return Document(name, plain(data))


def _too_big(document: Document) -> UsageError:
    return UsageError(f"{document.name} is past the limit of {MAX_VALUES:,} values, {_MAX_DEPTH} deep")


def _plain(node: yaml.Node, place: Place, document: Document, budget: list[int]) -> Any:
    # Aliases can make a short file expand without end.
    budget[0] -= 1
    if budget[0] < 0 or len(place) > _MAX_DEPTH:
        raise _too_big(document)
    if isinstance(node, yaml.ScalarNode):
        if "\ufffd" in node.value:
            raise document.mistake(place, "this value is not UTF-8 text; save the file as UTF-8")
        if node.style:
            return node.value
        unquoted = re.sub(r"^[“‘](.*)[”’]$", r"\1", node.value)
        return _WORDS.get(node.value.lower(), unquoted)
    if isinstance(node, yaml.SequenceNode):
        document.lines |= {(*place, i): item.start_mark.line + 1 for i, item in enumerate(node.value)}
        return [_plain(item, (*place, i), document, budget) for i, item in enumerate(node.value)]
    found: dict[str, Any] = {}
    merged: dict[str, Any] = {}
    for key, value in node.value:
        name = key.value if isinstance(key, yaml.ScalarNode) else "?"
        document.lines[(*place, name)] = key.start_mark.line + 1
        if name in found:
            raise document.mistake((*place, name), "this key is given twice; keep one")
        content = _plain(value, (*place, name), document, budget)
        if name == "<<" and isinstance(content, dict):
            merged |= content
        else:
            found[name] = content
    return merged | found
