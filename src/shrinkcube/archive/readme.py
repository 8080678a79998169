"""The archive's README, and what its depositor should still attend to."""

import re
from collections.abc import Collection, Mapping
from typing import Any

from shrinkcube.archive.crate import CRATE, citations, spdx_address
from shrinkcube.archive.software import REQUIREMENTS, SOFTWARE
from shrinkcube.cube.archived import ARCHIVE_VERSION, CONFIG, MANIFEST, READS
from shrinkcube.cube.plugin_files import plugins_of_run
from shrinkcube.cube.runs import Run
from shrinkcube.render.tables import escape_markdown

README = "README.md"
_DEPOSIT_KEYS = ("title", "description", "creators", "license", "date")
_PARTS = {
    "report.html": "everything on one page, which works offline",
    "tables/": "tables as CSV, Markdown and LaTeX",
    "figures/": "figures as PNG and PDF",
    "audit/": "a verdict on each number that the papers print",
    "checks/": "each simulated cube compared with the exact one",
    CONFIG: "the config, with every default filled in",
    "provenance/plugins/": "plug-in source, and the files that it reads. Read it before you run it",
    READS: "a checksum of each file that a plug-in reads, and the versions of its packages",
    SOFTWARE: "package versions and code revision",
}
# A plug-in goes in word for word, so its author must take these out.
_PRIVATE = {
    "an absolute path": re.compile(
        r"""(?<![\w.:/)\]])(/(home|Users|root|tmp|mnt|scratch|work|data|var|opt|srv)/|[A-Z]:\\+\w)"""
    ),
    "a credential": re.compile(
        r"""\b(AKIA|ASIA)[A-Z0-9]{16}\b|PRIVATE KEY-----|://[^/\s:]+:[^/\s]+@"""
        r"""|(?i:(secret|password|token|api_?key)\w*["']?\s*[=:]\s*["'][^"']{8,})"""
    ),
}


def missing_deposit_keys(run: Run) -> list[str]:
    """The keys of the config's `archive` section that a deposit needs and that are not given."""
    return [key for key in _DEPOSIT_KEYS if not run.config.get("archive", {}).get(key)]


def deposit_notes(run: Run, files: Collection[str], software: Mapping[str, Any]) -> list[str]:
    notes = []
    if missing := missing_deposit_keys(run):
        notes.append(
            f"A deposit still lacks: {', '.join(missing)}. Give these under `archive:` in the config, repeat "
            "`shrinkcube run` (it recomputes no cube), and archive again."
        )
    licence = run.config.get("archive", {}).get("license")
    if licence and not spdx_address(licence):
        notes.append(
            f"The licence {licence!r} is no SPDX identifier (such as CC-BY-4.0) or URL; it is kept as text."
        )
    if "report.html" not in files:
        notes.append("The run was --cubes-only, so the archive has no tables, figures, audit or report.")
    if software["modified"]:
        notes.append(
            "The run used uncommitted changes to shrinkcube, which its code revision does not describe."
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


def readme(run: Run, files: Collection[str], software: Mapping[str, Any]) -> str:
    deposit = run.config.get("archive", {})
    about = [f"About: {deposit['description']}"] if deposit.get("description") else []
    if creators := deposit.get("creators"):
        about.append("Creators: " + "; ".join(creator["name"] for creator in creators))
    about += [
        f"{label}: {deposit[key]}"
        for key, label in (("license", "Licence"), ("date", "Date"))
        if deposit.get(key)
    ]
    if missing := missing_deposit_keys(run):
        about.append(f"Not given by the authors: {', '.join(missing)}.")
    rows = [
        (f"cubes/{study}/{method}.zarr", f"{method} risk of {', '.join(run.estimators(study))}")
        for study, method in run.cube_keys
    ]
    rows += [
        (f"cubes/{study}/fits.zarr", "every replicate's fits, with a group for each fit")
        for study in run.fits
    ]
    rows += [(part, text) for part, text in _PARTS.items() if any(name.startswith(part) for name in files)]
    rows += [(CRATE, "RO-Crate metadata"), (MANIFEST, "a checksum of every other file")]
    sources = [". ".join(filter(None, work)) for work in citations(run).values()]
    study = run.studies[0]
    cube, estimator = f"cubes/{study}/{run.methods(study)[0]}.zarr", run.estimators(study)[-1]
    revision = f" at revision `{software['revision']}`" if software["revision"] else ""
    revision += " with uncommitted changes" if software["modified"] else ""
    allow = " --allow-plugins" if run.config["plugins"] else ""
    blocks = [
        f"# {escape_markdown(deposit.get('title') or 'Results of a shrinkcube run')}",
        f"Bias, risk and efficiency of estimators over grids, in shrinkcube archive format {ARCHIVE_VERSION}.",
        *map(escape_markdown, about),
        "| path | what it holds |\n| --- | --- |\n"
        + "\n".join(f"| `{path}` | {escape_markdown(text)} |" for path, text in rows),
        "## Open a cube with xarray alone",
        "A cube is a Zarr 3 store with a group for each estimator, and a dimension for each factor. With the "
        "packages `xarray` and `zarr`, and this file saved as `archive.zip`:",
        "```python\nimport xarray\nimport zarr\n\n"
        'store = zarr.storage.ZipStore("archive.zip", mode="r")\n'
        f'cube = xarray.open_zarr(store, group="{cube}/{estimator}", consolidated=False, chunks=None)\n'
        "print(cube.efficiency.to_series())\n```",
        "Or, in the unpacked folder:",
        "```python\nimport xarray\n\n"
        f'cube = xarray.open_zarr("{cube}", group="{estimator}", consolidated=False, chunks=None)\n'
        "print(cube.efficiency.to_series())\n```",
        "`efficiency` is the baseline's mean squared error ÷ the estimator's. `rel_bias` and `rel_mse` are relative "
        "to the true value; a study with a loss of its own has `risk` in their place. `NAME_mcse` is a Monte Carlo "
        "standard error. NaN means undefined, and the variable's attribute `nan_reasons` says why.",
        "## Check and rerun",
        f"These results come from shrinkcube {software['shrinkcube']}{revision}, on Python {software['python']} "
        f"({software['system']}), with the packages in `{REQUIREMENTS}`. In the unpacked folder:",
        f"```sh\nsha256sum -c --quiet {MANIFEST}\n"
        f"pip install -r {REQUIREMENTS}  # then that version of shrinkcube\n"
        f"shrinkcube verify . --recompute 20{allow}\n"
        f"shrinkcube run --config {CONFIG} --out ../rerun\n"
        "shrinkcube diff . ../rerun\n```",
        *(["`--allow-plugins` and `run` execute the plug-ins' code."] if allow else []),
        *(
            f"{escape_markdown(x.name)} names its files from the working directory. For `run`, put those of "
            f"`provenance/plugins` at {escape_markdown(x.place)}/ from there."
            for x in plugins_of_run(run.files, run.config)
            if x.place is not None
        ),
        *(["## Sources", "\n".join(f"- {escape_markdown(source)}" for source in sources)] if sources else []),
    ]
    return "\n\n".join(blocks) + "\n"
