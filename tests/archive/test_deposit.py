"""What a repository is given: metadata, chosen studies, and the files for a landing page."""

import hashlib
import json
import zipfile

import pytest
from datacite import schema45
from rocrate.rocrate import ROCrate

from shrinkcube.cube.address import store_at

DEPOSIT = {
    "title": "Rates",
    "description": "A study",
    "creators": [{"name": "A group", "affiliation": "A lab", "orcid": "0000-0002-1825-0097"}, "Another, Ltd"],
    "license": "CC-BY-4.0",
    "date": "2026-01-31",
    "publisher": "A repository",
    "doi": "https://doi.org/10.1234/a(1)",
    "article": "doi:10.1234/b",
    "keywords": "life testing, shrinkage",
    "funder": [{"name": "A council", "award": "007"}, "A trust"],
    "version": "1.10",
    "code_url": "https://example.org/code",
}


def member(path, name):
    with zipfile.ZipFile(path) as opened:
        return opened.read(name)


def test_every_key_reaches_datacite_and_the_crate_whether_from_the_config_or_the_flag(
    make_run, results, command, tmp_path
):
    said = command("archive", make_run(archive=DEPOSIT), "--to", tmp_path / "a.zip").out
    assert "lacks" not in said and "publisher" not in said
    record = json.loads(member(tmp_path / "a.zip", "datacite.json"))
    schema45.validator.validate(record)
    assert not schema45.validate(record | {"types": {"resourceTypeGeneral": "Cube"}})
    assert (record["doi"], record["version"], record["publicationYear"]) == ("10.1234/a(1)", "1.10", "2026")
    assert record["fundingReferences"] == [
        {"funderName": "A council", "awardNumber": "007"},
        {"funderName": "A trust"},
    ]
    assert [x["subject"] for x in record["subjects"]] == ["life testing", "shrinkage"]
    assert [x["relatedIdentifier"] for x in record["relatedIdentifiers"]] == [
        "10.1234/b",
        DEPOSIT["code_url"],
    ]
    crate = ROCrate(tmp_path / "a.zip")
    root = crate.root_dataset
    assert (root["identifier"], root["version"]) == ("https://doi.org/10.1234/a%281%29", "1.10")
    assert root["keywords"] == DEPOSIT["keywords"] and root["funding"][0]["funder"]["name"] == "A council"
    assert root["citation"][0].id == "https://doi.org/10.1234/b"
    assert crate.get("#shrinkcube")["url"] == DEPOSIT["code_url"]

    pairs = [
        (key, x) for key, value in DEPOSIT.items() for x in (value if isinstance(value, list) else [value])
    ]
    flags = [f"--set={key}={json.dumps(x) if isinstance(x, dict) else x}" for key, x in pairs]
    command("archive", results, "--to", tmp_path / "b.zip", *flags)
    assert (tmp_path / "b.zip").read_bytes() == (tmp_path / "a.zip").read_bytes()


def test_nothing_is_invented_and_an_empty_value_unsets_a_key(make_run, command, tmp_path):
    command("archive", make_run(archive={"version": "2"}), "--to", tmp_path / "a.zip", "--set", "version=")
    assert set(json.loads(member(tmp_path / "a.zip", "datacite.json"))) == {
        "types",
        "formats",
        "schemaVersion",
    }


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("doi=zenodo.1", "write it like 10.1234/abcd"),
        ("dio=10.1234/a", "Did you mean 'doi'"),
        ("version", "KEY=VALUE"),
        ("code_url=https://me:hush@example.org/a", "with no password"),
        ("funder={name: [", "keys in braces"),
    ],
)
def test_a_mistaken_setting_is_named(command, tmp_path, setting, words):
    said = command("archive", tmp_path, "--to", tmp_path / "a.zip", "--set", setting, status=2).err
    assert words in said and "hush" not in said


@pytest.mark.parametrize("place", ["folder", "bucket"])
def test_landing_files_always_describe_the_archive_beside_them(place, results, command, tmp_path, request):
    folder = store_at(request.getfixturevalue("s3") if place == "bucket" else tmp_path / "deposit")
    folder.write("a.report.html", b"of an earlier archive")
    for flags in (["--landing-files"], ["--set", "version=2"]):
        command("archive", results, "--to", f"{folder}/a.zip", *flags)
        assert folder.names() == ["a.README.md", "a.datacite.json", "a.zip", "a.zip.sha256"]
        assert (
            folder.read("a.zip.sha256").decode()
            == f"{hashlib.sha256(folder.read('a.zip')).hexdigest()}  a.zip\n"
        )
    assert json.loads(folder.read("a.datacite.json"))["version"] == "2"


@pytest.mark.slow
def test_chosen_studies_verify_and_rebuild_to_the_same_bytes(quick_run, command, tmp_path):
    flags = ["--study", "pretest,bayes_rate", "--landing-files"]
    assert "another shrinkcube" not in command("archive", quick_run, "--to", tmp_path / "a.zip", *flags).out
    with zipfile.ZipFile(tmp_path / "a.zip") as opened:
        names = [name for name in opened.namelist() if not name.startswith("provenance/code")]
        assert not [name for name in names if "two_stage" in name or b"two_stage/" in opened.read(name)]
        assert opened.read("report.html") == (tmp_path / "a.report.html").read_bytes()
        table = "tables/pretest/table_1_corrected.csv"
        assert opened.read(table) == (quick_run / table).read_bytes()
    assert "(4 cubes)" in command("verify", tmp_path / "a.zip").out
    said = command("rebuild", tmp_path / "a.zip", "--out", tmp_path / "again").out
    assert "came out byte for byte the same" in said and "differs" not in said


def test_a_study_of_a_cubes_only_run_is_the_archive_of_that_study_alone(make_run, archive, command, tmp_path):
    both = make_run(
        studies={"pretest": {"methods": ["exact"], "estimators": ["mle"]}, "bayes_rate": make_run.rate}
    )
    command("archive", both, "--study", "bayes_rate", "--to", tmp_path / "a.zip")
    assert (tmp_path / "a.zip").read_bytes() == archive.read_bytes()
    assert (
        "Did you mean 'pretest'"
        in command("archive", both, "--study", "pretst", "--to", archive, status=2).err
    )
