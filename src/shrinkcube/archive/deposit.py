"""What a repository is told of an archive, and what its depositor should still attend to."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

import yaml

from shrinkcube.archive.crate import spdx_address
from shrinkcube.archive.software import REQUIREMENTS, wheel_among
from shrinkcube.config.document import Document
from shrinkcube.config.schema import ArchiveConfig, validated
from shrinkcube.cube.plugin_files import plugins_of_run
from shrinkcube.cube.runs import Run
from shrinkcube.errors import UsageError

_DEPOSIT_KEYS = ("title", "description", "creators", "license", "date")
_LISTS = ("creators", "funder", "keywords")
# A plug-in goes in word for word, so its author must take these out.
_PRIVATE = {
    "an absolute path": re.compile(
        r"""(?<![\w.:/)\]])(/(home|Users|root|tmp|mnt|scratch|work|data|var|opt|srv)/|[A-Z]:\\+\w)"""
    ),
    "a credential": re.compile(
        r"""\b(AKIA|ASIA)[A-Z0-9]{16}\b|PRIVATE[ ]KEY-{5}|://[^/\s:]+:[^/\s]+@"""
        r"""|(?i:(secret|password|token|api_?key)\w*["']?\s*[=:]\s*["'][^"']{8,})"""
    ),
}


def read_settings(words: Iterable[str]) -> dict[str, Any]:
    """The keys of `archive:` in these KEY=VALUE words. An empty value is None, which unsets its key."""
    given: dict[str, Any] = {}
    for word in words:
        key, sign, text = (part.strip() for part in word.partition("="))
        if not sign:
            raise UsageError(f"--set {word[:60]}: write KEY=VALUE, as in --set version=1.0")
        if key in _LISTS and text:
            given[key] = [*(given.get(key) or ()), *_items(key, text)]
        elif key in given:
            raise UsageError(f"--set {key} is given twice; give it once")
        else:
            given[key] = text or None
    document = Document("--set", {key: x or [] if key in _LISTS else x for key, x in given.items()})
    checked = validated(ArchiveConfig, document).model_dump(exclude_defaults=True)
    return {key: checked.get(key) for key in given}


def _items(key: str, text: str) -> list[Any]:
    if key == "keywords":
        return [word.strip() for word in text.split(",")]
    try:
        return [yaml.load(text, yaml.BaseLoader) if text.startswith("{") else text]
    except yaml.YAMLError:
        raise UsageError(f"--set {key}: give a name, or keys in braces such as {{name: A group}}") from None


def with_settings(run: Run, settings: Mapping[str, Any]) -> Run:
    """The run as if its config had had these keys of `archive:`."""
    merged = {**run.config.get("archive", {}), **settings}
    deposit = {key: merged[key] for key in ArchiveConfig.model_fields if merged.get(key) is not None}
    return replace(run, config=run.config | {"archive": deposit}) if settings else run


def missing_deposit_keys(run: Run) -> list[str]:
    """The keys of the config's `archive` section that a deposit needs and that are not given."""
    return [key for key in _DEPOSIT_KEYS if not run.config.get("archive", {}).get(key)]


def deposit_notes(run: Run, files: Collection[str], software: Mapping[str, Any]) -> list[str]:
    notes = []
    if missing := missing_deposit_keys(run):
        notes.append(
            f"A deposit still lacks: {', '.join(missing)}. Archive again with `--set KEY=VALUE` for each, or give "
            "them under `archive:` in the config."
        )
    elif not run.config["archive"].get("publisher"):
        notes.append(
            "DataCite also requires a publisher, which is the repository: add `--set publisher=NAME`."
        )
    licence = run.config.get("archive", {}).get("license")
    if licence and not spdx_address(licence):
        notes.append(
            f"The licence {licence!r} is no SPDX identifier (such as CC-BY-4.0) or URL; it is kept as text."
        )
    if "report.html" not in files:
        notes.append("The run was --cubes-only, so the archive has no tables, figures, audit or report.")
    if not wheel_among(files):
        notes.append(
            "The archive lacks the code that made these results, since the run kept no copy that can be used. "
            "To include it, repeat `shrinkcube run` with an installed shrinkcube, and archive again."
        )
    if software["modified"]:
        notes.append(
            "The run used uncommitted changes to shrinkcube, which its code revision does not describe."
        )
    if unpublished := software.get("unpublished"):
        notes.append(
            f"These packages did not come from an index, so {REQUIREMENTS} cannot install them: "
            f"{', '.join(unpublished)}. Deposit them too."
        )
    for plugin in plugins_of_run(run.files, run.config):
        if plugin.carried:
            notes.append(
                f"The archive holds these files, which {plugin.name} reads: {', '.join(plugin.carried)}."
            )
        if hashed := [read.name for read in plugin.reads if read.content is None]:
            notes.append(
                f"It has only checksums of these, which {plugin.name} reads too, since they are hidden, large or "
                f"outside its folder: {', '.join(hashed)}. Whoever recomputes it needs them."
            )
    for name in (name for name in files if name.startswith("provenance/plugins/")):
        for number, line in enumerate(run.files.read(name).decode(errors="replace").splitlines(), start=1):
            notes += [
                f"Line {number} of the plug-in {name.rpartition('/')[2]} seems to hold {what}, and is archived as "
                "it is. Remove that, run and archive again before you publish."
                for what, pattern in _PRIVATE.items()
                if pattern.search(line[:2000])
            ]
    return notes
