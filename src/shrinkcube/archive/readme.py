"""The archive's README: what it holds, and how to read, check and rerun it."""

import shlex
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from shrinkcube.archive.crate import CRATE, citations, work_address
from shrinkcube.archive.datacite import DATACITE
from shrinkcube.archive.deposit import missing_deposit_keys
from shrinkcube.archive.software import CODE, REQUIREMENTS, SOFTWARE, wheel_among
from shrinkcube.cube.archived import ARCHIVE_VERSION, CONFIG, MANIFEST, READS
from shrinkcube.cube.plugin_files import plugins_of_run
from shrinkcube.cube.runs import Run
from shrinkcube.render.tables import escape_markdown

README = "README.md"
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
    f"{CODE}/": "the very shrinkcube that made the results, as a wheel with its licence",
    REQUIREMENTS: "the pinned packages that it and the plug-ins need",
}


def readme(run: Run, files: Collection[str], software: Mapping[str, Any], remarks: Sequence[str] = ()) -> str:
    deposit = run.config.get("archive", {})
    rows = [
        (f"cubes/{study}/{method}.zarr", f"{method} risk of {', '.join(run.estimators(study))}")
        for study, method in run.cube_keys
    ]
    rows += [
        (f"cubes/{study}/fits.zarr", "every replicate's fits, with a group for each fit")
        for study in run.fits
    ]
    rows += [(part, text) for part, text in _PARTS.items() if any(name.startswith(part) for name in files)]
    rows += [
        (CRATE, "RO-Crate metadata"),
        (DATACITE, "DataCite metadata"),
        (MANIFEST, "a checksum of every other file"),
    ]
    sources = [". ".join(filter(None, work)) for work in citations(run).values()]
    blocks = [
        f"# {escape_markdown(deposit.get('title') or 'Results of a shrinkcube run')}",
        f"Bias, risk and efficiency of estimators over grids, in shrinkcube archive format {ARCHIVE_VERSION}.",
        *map(escape_markdown, [*_about(run), *remarks]),
        "| path | what it holds |\n| --- | --- |\n"
        + "\n".join(f"| `{path}` | {escape_markdown(text)} |" for path, text in rows),
        *_reading(run),
        *_rerunning(run, wheel_among(files), software),
        *(["## Sources", "\n".join(f"- {escape_markdown(source)}" for source in sources)] if sources else []),
    ]
    return "\n\n".join(blocks) + "\n"


def _about(run: Run) -> list[str]:
    deposit = run.config.get("archive", {})
    funders = [" ".join(filter(None, [x["name"], x.get("award")])) for x in deposit.get("funder", ())]
    facts = {
        "About": deposit.get("description"),
        "Creators": "; ".join(creator["name"] for creator in deposit.get("creators", ())),
        "DOI": deposit.get("doi"),
        "Version": deposit.get("version"),
        "Publisher": deposit.get("publisher"),
        "Licence": deposit.get("license"),
        "Date": deposit.get("date"),
        "Article": deposit.get("article") and work_address(deposit["article"], None),
        "Code": deposit.get("code_url"),
        "Keywords": ", ".join(deposit.get("keywords", ())),
        "Funding": "; ".join(funders),
        "Not given by the authors": ", ".join(missing_deposit_keys(run)),
    }
    return [f"{label}: {text}" for label, text in facts.items() if text]


def _reading(run: Run) -> list[str]:
    study = run.studies[0]
    method, estimator = run.methods(study)[0], run.estimators(study)[-1]
    group, dims = (
        f"{study}/{method}.zarr/{estimator}",
        run.stored(study, method).levels(f"{estimator}/efficiency"),
    )
    # One curve, since a whole cube may be far larger than memory.
    fixed = ", ".join(["0"] * (len(dims) - 1))
    values = f"cube.efficiency{f'[{fixed}]' if fixed else ''}{'.to_series()' if dims else '.item()'}"
    shown = f"print({values})\n```"
    return [
        "## Open a cube with xarray alone",
        "A cube is a Zarr 3 store with a group for each estimator, and a dimension for each factor. These recipes "
        "need the packages `xarray`, `zarr` and `fsspec`, and for a URL `aiohttp` and `requests`. In the unpacked "
        "folder, one call opens every cube. In place of `cubes`, give that folder's URL if it is on a web server.",
        "```python\nimport xarray\n\n"
        'tree = xarray.open_datatree("cubes", engine="zarr")\n'
        f'cube = tree["{group}"]\n{shown}',
        "From the zip file, give its path or its URL. Only the parts that you use are fetched.",
        "```python\nimport fsspec\nimport xarray\n\n"
        'file = fsspec.open("archive.zip", block_size=65536).open()\n'
        'cubes = fsspec.filesystem("zip", fo=file).get_mapper("cubes")\n'
        f'cube = xarray.open_zarr(cubes, group="{group}", chunks=None)\n{shown}',
        "`efficiency` is the baseline's mean squared error ÷ the estimator's. `rel_bias` and `rel_mse` are relative "
        "to the true value; a study with a loss of its own has `risk` in their place. `NAME_mcse` is a Monte Carlo "
        "standard error. NaN means undefined, and the variable's attribute `nan_reasons` says why. xarray also gives "
        "NaN for a chunk that is lost, where shrinkcube names it.",
    ]


def _rerunning(run: Run, wheel: str | None, software: Mapping[str, Any]) -> list[str]:
    revision = f" at revision `{software['revision']}`" if software["revision"] else ""
    revision += " with uncommitted changes" if software["modified"] else ""
    plugins = plugins_of_run(run.files, run.config)
    # A plug-in may name its files by their paths from the folder in which its author ran it.
    places = dict.fromkeys(shlex.quote(f"./{x.place}") for x in plugins if x.place is not None)
    commands = [
        "python3 -m venv ../env",
        f"../env/bin/pip install -r {REQUIREMENTS} {wheel or 'PATH_OF_THAT_SHRINKCUBE'}",
        f"../env/bin/shrinkcube verify . --recompute 20{' --allow-plugins' if plugins else ''}",
        *(f"mkdir -p {place} && cp -R provenance/plugins/. {place}" for place in places),
        f"../env/bin/shrinkcube run --config {CONFIG} --out ../rerun",
        "../env/bin/shrinkcube diff . ../rerun",
    ]
    absent = [read.name for plugin in plugins for read in plugin.reads if read.content is None]
    absent += [f"the package {name}" for name in software.get("unpublished", ())]
    absent += [] if wheel else ["that shrinkcube, which is on no package index"]
    return [
        "## Check and rerun",
        f"These results come from shrinkcube {software['shrinkcube']}{revision}, on Python {software['python']} "
        f"({software['system']}). Use that release of Python if you can, since the pinned packages may not exist "
        "for another.",
        *(
            [f"The archive lacks these, so ask its authors: {escape_markdown('; '.join(absent))}."]
            if absent
            else []
        ),
        "In the unpacked folder, these commands make a new environment, check every file, recompute 20 chunks, "
        "repeat the whole run and compare it. They run the archive's code"
        f"{', plug-ins too' if plugins else ''}, so use them only if you trust it.",
        "```sh\n" + "\n".join(commands) + "\n```",
        f"To check the files without running any of them: `sha256sum -c --quiet {MANIFEST}`.",
    ]
