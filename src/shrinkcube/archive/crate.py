"""The archive's RO-Crate metadata. What the config does not say is left out, never made up."""

import json
import mimetypes
import re
from collections.abc import Mapping
from typing import Any
from urllib.parse import quote, unquote

from packaging.licenses import InvalidLicenseExpression, canonicalize_license_expression
from rocrate.model import ContextEntity
from rocrate.rocrate import ROCrate

from shrinkcube.cube.archived import CONFIG, MANIFEST
from shrinkcube.cube.format import FITS
from shrinkcube.cube.runs import Run
from shrinkcube.papers import papers_of, reference_of
from shrinkcube.studies import PAPER_STUDIES

CRATE = "ro-crate-metadata.json"
_TERMS = {"title": "name", "description": "description", "date": "datePublished", "version": "version"}
# A table of Python's own, so that the machine's mime.types cannot change the archive's bytes.
_TYPES = mimetypes.MimeTypes().types_map[True] | {
    ".md": "text/markdown",
    ".tex": "application/x-tex",
    ".whl": "application/zip",
}


def citations(run: Run) -> dict[str, tuple[str, str | None]]:
    """(title, reference) of each work that the run's studies come from, by a short name."""
    papers = papers_of(run.studies, run.own_studies)
    found: dict[str, tuple[str, str | None]] = {paper: reference_of(paper) for paper in papers}
    covered = {study for paper in papers for study in PAPER_STUDIES[paper]}
    for study in (study for study in run.studies if study not in covered):
        citation = run.attrs(study, run.methods(study)[0])["citation"]
        if citation and not any(title.lower() in citation.lower() for title, _ in found.values()):
            found[f"study-{study}"] = (citation, None)
    return found


def spdx_address(licence: str) -> str | None:
    """The address of a licence given as a URL or as an SPDX identifier."""
    if re.fullmatch(r"https?://\S+", licence):
        return licence
    try:
        name = canonicalize_license_expression(licence)
    except InvalidLicenseExpression:
        return None
    return None if " " in name or name.startswith("LicenseRef") else f"https://spdx.org/licenses/{name}"


def doi_in(text: str) -> str | None:
    """The DOI that this text is, or the first that it cites."""
    if re.fullmatch(r"10\.\d{4,9}/\S+", text):
        return text
    found = re.search(r"\b10\.\d{4,9}/\S*[^\s.,;)]", text)
    return unquote(found[0]) if found else None


def work_address(title: str, reference: str | None) -> str:
    """The URL that RO-Crate wants for a cited work: the DOI or URL in its reference, or else a search for it."""
    text = reference or title
    if doi := doi_in(text):
        return f"https://doi.org/{quote(doi)}"
    if url := re.search(r"https?://\S*[^\s.,;)]", text):
        return quote(url[0], safe="%/:?#&=+~@")
    return f"https://scholar.google.com/scholar_lookup?title={quote(title, safe='')}"


def crate_metadata(run: Run, software: Mapping[str, Any], sizes: Mapping[str, int]) -> bytes:
    """The bytes of ro-crate-metadata.json. `sizes` are of the files outside the cubes; a cube is one folder."""
    crate = ROCrate(version="1.1")
    # The 1.1 context lacks this term of schema.org.
    crate.metadata.extra_terms["creditText"] = "http://schema.org/creditText"
    root, deposit = crate.root_dataset, run.config.get("archive", {})

    def entity(identifier: str, kind: str, /, **properties: Any) -> Any:
        given = {key: value for key, value in properties.items() if value}
        return crate.add(ContextEntity(crate, identifier, {"@type": kind, **given}))

    # The library fills in the present moment.
    del root["datePublished"]
    for key, term in _TERMS.items():
        if deposit.get(key):
            root[term] = deposit[key]
    if keywords := deposit.get("keywords"):
        root["keywords"] = ", ".join(keywords)
    if doi := deposit.get("doi"):
        root["identifier"] = work_address(doi, None)
    if publisher := deposit.get("publisher"):
        root["publisher"] = entity("#publisher", "Organization", name=publisher)
    for number, funder in enumerate(deposit.get("funder", ()), start=1):
        body = entity(f"#funder-{number}", "Organization", name=funder["name"])
        root.append_to("funder", body)
        if award := funder.get("award"):
            crate.metadata.extra_terms["funding"] = "http://schema.org/funding"
            root.append_to("funding", entity(f"#grant-{number}", "Grant", name=award, identifier=award))
            crate.get(f"#grant-{number}")["funder"] = body
    if article := deposit.get("article"):
        root.append_to("citation", entity(work_address(article, None), "ScholarlyArticle", name=article))
    if licence := deposit.get("license"):
        address = spdx_address(licence)
        root["license"] = entity(address, "CreativeWork", name=licence) if address else licence
    places: dict[str, Any] = {}
    for number, creator in enumerate(deposit.get("creators", ()), start=1):
        place, orcid = creator.get("affiliation"), creator.get("orcid")
        if place and place not in places:
            places[place] = entity(f"#affiliation-{len(places) + 1}", "Organization", name=place)
        identifier = f"https://orcid.org/{orcid[-19:]}" if orcid else f"#creator-{number}"
        person = entity(identifier, "Person", name=creator["name"])
        if place:
            person["affiliation"] = places[place]
        root.append_to("author", person)
        root.append_to("creator", person)
    for title, reference in citations(run).values():
        work = entity(work_address(title, reference), "ScholarlyArticle", name=title, creditText=reference)
        if work.id not in [cited.id for cited in root.get("citation", ())]:
            root.append_to("citation", work)
    cubes = []
    for study, method in run.cube_keys:
        about = {
            "name": f"{run.attrs(study, method)['title'] or study}: {method} risk",
            "description": f"A Zarr 3 store with a group for each of: {', '.join(run.estimators(study))}.",
        }
        cubes.append(crate.add_dataset(dest_path=f"cubes/{study}/{method}.zarr", properties=about))
    for study in run.fits:
        about = {
            "name": f"{run.attrs(study, FITS)['title'] or study}: every replicate's fits",
            "description": "A Zarr 3 store with a group for each fit.",
        }
        cubes.append(crate.add_dataset(dest_path=f"cubes/{study}/{FITS}.zarr", properties=about))
    for name, size in sorted(sizes.items()):
        kind = _TYPES.get("." + name.rpartition(".")[2], "text/plain")
        about = {"name": name.rpartition("/")[2], "encodingFormat": kind, "contentSize": str(size)}
        crate.add_file(dest_path=name, properties=about)
    crate.add_file(
        dest_path=MANIFEST, properties={"name": "SHA-256 checksums", "encodingFormat": "text/plain"}
    )
    tool = entity(
        "#shrinkcube",
        "SoftwareApplication",
        name="shrinkcube",
        version=software["shrinkcube"],
        identifier=software["revision"],
        url=deposit.get("code_url"),
    )
    action = entity("#run", "CreateAction", name="shrinkcube run")
    action["instrument"], action["object"], action["result"] = tool, crate.get(quote(CONFIG)), cubes
    root.append_to("mentions", action)
    return (
        json.dumps(crate.metadata.generate(), indent=1, sort_keys=True, ensure_ascii=False) + "\n"
    ).encode()
