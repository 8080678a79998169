"""The archive's DataCite metadata, as JSON for version 4.5 of its schema. What is not given is left out."""

import json
from typing import Any

from shrinkcube.archive.crate import citations, doi_in, spdx_address
from shrinkcube.cube.runs import Run

DATACITE = "datacite.json"


def _given(**fields: Any) -> dict[str, Any]:
    return {key: value for key, value in fields.items() if value}


def _related(text: str, relation: str) -> dict[str, str]:
    doi = doi_in(text)
    kind = "DOI" if doi else "URL"
    return {"relatedIdentifier": doi or text, "relatedIdentifierType": kind, "relationType": relation}


def _creator(name: str, affiliation: str | None = None, orcid: str | None = None) -> dict[str, Any]:
    scheme = {"nameIdentifierScheme": "ORCID", "schemeUri": "https://orcid.org"}
    return _given(
        name=name,
        affiliation=affiliation and [{"name": affiliation}],
        nameIdentifiers=orcid and [{"nameIdentifier": f"https://orcid.org/{orcid[-19:]}", **scheme}],
    )


def _distinct(items: list[Any]) -> list[Any]:
    return list({json.dumps(item): item for item in items}.values())


def datacite_metadata(run: Run) -> bytes:
    deposit = run.config.get("archive", {})
    title, text, date, licence = map(deposit.get, ("title", "description", "date", "license"))
    relations = {"article": "IsSupplementTo", "code_url": "IsCompiledBy"}
    related = [_related(deposit[key], relation) for key, relation in relations.items() if deposit.get(key)]
    works = (reference or name for name, reference in citations(run).values())
    related += [_related(work, "References") for work in works if doi_in(work)]
    funding = [_given(funderName=x["name"], awardNumber=x.get("award")) for x in deposit.get("funder", ())]
    record = _given(
        doi=deposit.get("doi"),
        types={"resourceTypeGeneral": "Dataset", "resourceType": "Simulation results"},
        titles=title and [{"title": title}],
        creators=[_creator(**creator) for creator in deposit.get("creators", ())],
        publisher=_given(name=deposit.get("publisher")),
        publicationYear=date and date[:4],
        dates=date and [{"date": date, "dateType": "Issued"}],
        descriptions=text and [{"description": text, "descriptionType": "Abstract"}],
        subjects=_distinct([{"subject": word} for word in deposit.get("keywords", ())]),
        rightsList=licence and [_given(rights=licence, rightsUri=spdx_address(licence))],
        fundingReferences=_distinct(funding),
        relatedIdentifiers=_distinct(related),
        version=deposit.get("version"),
        formats=["application/zip"],
        schemaVersion="http://datacite.org/schema/kernel-4",
    )
    return (json.dumps(record, indent=1, ensure_ascii=False) + "\n").encode()
