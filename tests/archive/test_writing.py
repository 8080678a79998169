import errno
import getpass
import io
import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import tracemalloc
import urllib.request
import zipfile
from dataclasses import replace
from pathlib import Path

import pytest
from rocrate.rocrate import ROCrate

import shrinkcube
from shrinkcube.archive import software
from shrinkcube.archive.crate import work_address
from shrinkcube.archive.writing import write_archive
from shrinkcube.cube import container, lock, uploads
from shrinkcube.cube.address import store_at
from shrinkcube.cube.format import digest
from shrinkcube.cube.runs import open_run
from shrinkcube.papers import reference_of
from shrinkcube.studies import PAPER_STUDIES
from shrinkcube.sweep import plan as planning

CHECKOUT = Path(__file__).resolve().parents[2]
CHUNK = "cubes/bayes_rate/simulated.zarr/thompson/rel_mse/c.1.0.0"
DEPOSIT = {
    "title": "Rates <b>& *more*",
    "description": "# A study",
    "creators": [{"name": "Ånne Example", "affiliation": "A lab", "orcid": "0000-0002-1825-0097"}, "A group"],
    "license": "cc-by-4.0",
    "date": "2026-01-31",
}


def members(path):
    with zipfile.ZipFile(path) as opened:
        return {name: opened.read(name) for name in opened.namelist()}


def unpacked(path):
    with zipfile.ZipFile(path) as opened:
        opened.extractall(path.with_suffix(""))
    return path.with_suffix("")


def test_a_whole_run_is_archived_and_sha256sum_accepts_it(quick_run, command, tmp_path, contents):
    command("archive", quick_run, "--to", tmp_path / "quick.zip")
    held = members(tmp_path / "quick.zip")
    for part in ("cubes", "tables", "figures", "audit", "checks"):
        found = {f"{part}/{name}": data for name, data in contents(quick_run / part).items()}
        assert {
            name: data
            for name, data in found.items()
            if not re.fullmatch(r"cubes/\w+/(exact|simulated)\.json", name)
        } == {name: data for name, data in held.items() if name.startswith(f"{part}/")}
    assert held["report.html"] == (quick_run / "report.html").read_bytes()
    for private in (str(quick_run.parent), str(CHECKOUT), sys.prefix, f"/{getpass.getuser()}/"):
        assert not [name for name, data in held.items() if private.encode() in data]
    assert socket.gethostname() not in json.loads(held["provenance/software.json"]).values()
    folder = unpacked(tmp_path / "quick.zip")
    checked = subprocess.run(
        ["sha256sum", "--strict", "-c", "SHA256SUMS"], cwd=folder, capture_output=True, check=True
    )
    assert checked.stdout.count(b": OK\n") == len(held) - 1
    cited = {paper["name"] for paper in ROCrate(folder).root_dataset["citation"]}
    assert cited == {reference_of(paper)[0] for paper in PAPER_STUDIES}


def test_the_same_results_give_the_same_bytes_wherever_and_whenever(make_run, archive, command, tmp_path):
    again = make_run()
    for path in again.rglob("*"):
        os.utime(path, (1e9, 1e9))
    (again / "tables").mkdir()
    (again / "tables" / "notes.txt").write_text("not part of the run")
    (again / "cubes/bayes_rate/exact.zarr/.DS_Store").touch()
    command("archive", again, "--to", tmp_path / "new" / "other name.zip")
    assert (tmp_path / "new" / "other name.zip").read_bytes() == archive.read_bytes()


def test_cubes_on_s3_give_the_same_archive_without_the_address(make_run, s3, command, tmp_path):
    studies = {"bayes_rate": {"methods": ["exact"], "estimators": ["mle"]}}
    for name, store in (("local", None), ("remote", f"{s3}/cubes")):
        command("archive", make_run(store=store, studies=studies), "--to", tmp_path / f"{name}.zip")
    assert (tmp_path / "remote.zip").read_bytes() == (tmp_path / "local.zip").read_bytes()


def test_a_streamed_zip_has_the_bytes_that_zipfile_writes_to_a_file(monkeypatch):
    monkeypatch.setattr(zipfile, "ZIP64_LIMIT", 2000)
    pieces, whole = [], io.BytesIO()
    files = {"a": b"1" * 1500, "é/b": b"", "c": b"2" * 3000, "d": b"3"}
    size, checksum = container.stream_zip(pieces.append, files.items())
    with zipfile.ZipFile(whole, "w") as opened:
        for name, data in files.items():
            entry = zipfile.ZipInfo(name)
            entry.create_system, entry.external_attr = 3, 0o100644 << 16
            opened.writestr(entry, data)
    assert b"".join(pieces) == whole.getvalue() and (size, checksum) == (
        whole.tell(),
        digest(whole.getvalue()),
    )


def open_uploads(s3_server, s3):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(f"{s3_server}/{s3.removeprefix('s3://')}?uploads") as reply:
        return reply.read().count(b"<UploadId>")


@pytest.mark.parametrize("fault", [503, "dropped"])
def test_an_archive_in_a_bucket_has_the_same_bytes_though_each_request_fails_once(
    results, archive, s3, s3_server, relay, command, fault
):
    def once(method, path, headers):
        return None if (method, path, fault) in relay.requests else fault

    relay.choose = once
    command("archive", results, "--to", f"{s3}/a.zip")
    assert store_at(s3).read("a.zip") == archive.read_bytes() and not open_uploads(s3_server, s3)


@pytest.mark.parametrize(
    ("stop", "status", "words"),
    [
        ("damage", 1, CHUNK),
        ("outage", 1, "cannot reach"),
        (signal.SIGINT, 130, ""),
        (signal.SIGTERM, 130, ""),
    ],
)
def test_a_stopped_upload_leaves_no_part_and_keeps_the_earlier_archive(
    results, s3, s3_server, relay, impatient, command, monkeypatch, request, stop, status, words
):
    def choose(method, path, headers):
        if "partNumber=2" in path and stop != "damage":
            return 503 if stop == "outage" else os.kill(os.getpid(), stop) or "hangs"

    # A shell's background job starts with Ctrl-C ignored.
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, earlier))
    monkeypatch.setattr(uploads, "PART_BYTES", 20_000)
    store_at(s3).write("a.zip", b"earlier")
    relay.choose = choose
    if stop == "damage":
        flip(results / CHUNK)
    assert words in command("archive", results, "--to", f"{s3}/a.zip", status=status).err
    assert any("partNumber=1" in path for _, path, _ in relay.requests)
    assert store_at(s3).read("a.zip") == b"earlier" and not open_uploads(s3_server, s3)


def test_a_bucket_that_cannot_be_written_is_refused_before_the_work(results, s3, relay, command):
    flip(results / CHUNK)
    assert "does not exist" in command("archive", results, "--to", "s3://absent/a.zip", status=2).err
    relay.choose = lambda method, path, headers: None if method == "GET" else (403, "AccessDenied")
    assert "asked to write" in command("archive", results, "--to", f"{s3}/a.zip", status=2).err


def test_a_table_is_read_once_from_a_bucket_and_still_checked(
    results, s3, relay, command, tmp_path, contents
):
    table, record = "tables/t.csv", results / ".state/records/check/bayes_rate.json"
    store_at(results).write(table, b"1,2")
    record.write_text(json.dumps(json.loads(record.read_text()) | {"sha256": {table: digest(b"1,2")}}))
    command("archive", results, "--to", tmp_path / "local.zip")
    files = store_at(s3)
    for name, data in contents(results).items():
        if not name.startswith("cubes/"):
            files.write(name, data)
    relay.requests.clear()
    run = replace(open_run(results), files=files)
    write_archive(run, tmp_path / "a.zip")
    assert (tmp_path / "a.zip").read_bytes() == (tmp_path / "local.zip").read_bytes()
    assert sum(path.endswith(table) for _, path, _ in relay.requests) == 1
    files.write(table, b"1,3")
    with pytest.raises(shrinkcube.RunError, match=r"t\.csv does not .* delete it"):
        write_archive(run, tmp_path / "a.zip")


def test_what_an_earlier_config_left_stays_out(make_run, command, tmp_path):
    out = make_run(studies={"pretest": {"methods": ["exact"], "estimators": ["mle"]}}, seed=1)
    (out / "report.html").write_text("of the earlier run")
    (out / ".state/records/report.json").write_text(json.dumps({"key": "old", "sha256": {"report.html": ""}}))
    said = command("archive", make_run(out), "--to", tmp_path / "a.zip").out
    assert not [name for name in members(tmp_path / "a.zip") if "pretest" in name or "report" in name]
    assert "--cubes-only" in said


def test_the_crate_says_what_the_config_says(make_run, command, tmp_path):
    said = command("archive", make_run(archive=DEPOSIT), "--to", tmp_path / "a.zip").out
    folder = unpacked(tmp_path / "a.zip")
    crate = ROCrate(folder)
    root = crate.root_dataset
    assert (root["name"], root["description"], root["datePublished"]) == (
        DEPOSIT["title"],
        "# A study",
        "2026-01-31",
    )
    assert root["license"].id == "https://spdx.org/licenses/CC-BY-4.0"
    assert [each["name"] for each in root["author"]] == ["Ånne Example", "A group"]
    assert root["author"][0].id == "https://orcid.org/0000-0002-1825-0097"
    assert root["author"][0]["affiliation"]["name"] == "A lab"
    assert [each["name"] for each in root["citation"]] == [reference_of("bayes")[0]]
    assert root["citation"][0].id.startswith("https://scholar.google.com/scholar_lookup?title=Bayes%20")
    assert len(crate.data_entities) == 11
    assert all((folder / each.id).exists() for each in crate.data_entities)
    assert "lacks" not in said
    assert (folder / "README.md").read_text().startswith("# Rates \\<b\\>\\& \\*more\\*\n")


@pytest.mark.parametrize(
    ("citation", "address"),
    [
        ("A study (doi:10.1000/a(1)<b>).", "https://doi.org/10.1000/a%281%29%3Cb%3E"),
        ("A study. https://doi.org/10.1000/a%3Cb.", "https://doi.org/10.1000/a%3Cb"),
        ("See https://example.org/é?a=1, page 2", "https://example.org/%C3%A9?a=1"),
        ("A & B", "https://scholar.google.com/scholar_lookup?title=A%20%26%20B"),
    ],
)
def test_a_citation_is_identified_by_its_own_doi_or_url(citation, address):
    assert work_address(citation, None) == address


def test_nothing_is_invented_and_the_gaps_are_named(results, command, tmp_path):
    said = command("archive", results, "--to", tmp_path / "a.zip").out
    graph = json.loads(members(tmp_path / "a.zip")["ro-crate-metadata.json"])["@graph"]
    root = next(entity for entity in graph if entity["@id"] == "./")
    assert set(root) == {"@id", "@type", "citation", "hasPart", "mentions"}
    assert "lacks: title, description, creators, license, date" in said


def test_an_unknown_licence_gets_no_made_up_address(make_run, command, tmp_path):
    said = command("archive", make_run(archive={"license": "Ours-1.0"}), "--to", tmp_path / "a.zip").out
    assert ROCrate(unpacked(tmp_path / "a.zip")).root_dataset["license"] == "Ours-1.0"
    assert "no SPDX identifier" in said


def test_the_readme_recipes_work_without_shrinkcube(archive, results, tmp_path):
    folder = unpacked(archive)
    shutil.copy(archive, folder / "archive.zip")
    recipes = re.findall(r"```python\n(.*?)```", (folder / "README.md").read_text(), re.DOTALL)
    script = "import sys\nsys.modules['shrinkcube'] = None\n"
    # A lazy array would show that the recipe needs Dask.
    ending = "assert not cube.efficiency.chunks\nprint('SUM', float(cube.efficiency.sum()))\n"
    script += "".join(recipe + ending for recipe in recipes)
    shown = subprocess.run([sys.executable, "-c", script], cwd=folder, capture_output=True, text=True)
    expected = float(shrinkcube.open_cube(results, "thompson").efficiency.sum())
    assert re.findall("SUM (.*)", shown.stdout) == [repr(expected)] * 2, shown.stderr


def test_the_versions_are_those_of_the_run_not_of_today(results, command, tmp_path):
    path = results / software.SOFTWARE
    recorded = json.loads(path.read_text())
    assert recorded["packages"]["pytest"] == pytest.__version__
    if (software.PACKAGE.parents[1] / ".git").exists() and shutil.which("git"):
        kind = subprocess.check_output(["git", "cat-file", "-t", recorded["revision"]], cwd=CHECKOUT)
        assert kind == b"commit\n"
    recorded["packages"]["numpy"] = "1.0"
    path.write_text(json.dumps(recorded))
    command("archive", results, "--to", tmp_path / "a.zip")
    assert b"\nnumpy==1.0\n" in members(tmp_path / "a.zip")["provenance/requirements.txt"]


def test_a_plugin_is_archived_without_being_run(plugged, command, tmp_path):
    said = command("archive", plugged.out, "--to", tmp_path / "a.zip").out
    assert members(tmp_path / "a.zip")["provenance/plugins/mine.py"] == plugged.source.encode()
    assert not plugged.ran.exists()
    assert "seems to hold" not in said


def test_a_path_or_secret_in_a_plugin_is_pointed_out(plugged, make_run, command, tmp_path):
    source = '# from /home/someone/notes\nAPI_KEY = "not-a-real-key"\n' + plugged.source
    said = command("archive", make_run(plugin=source), "--to", tmp_path / "a.zip").out
    assert "Line 1 of the plug-in mine.py seems to hold an absolute path" in said
    assert "Line 2 of the plug-in mine.py seems to hold a credential" in said


def flip(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize(
    ("name", "harm", "words"),
    [
        (CHUNK, flip, CHUNK),
        (CHUNK, Path.unlink, f"{CHUNK} is missing"),
        ("cubes/bayes_rate/exact.zarr", shutil.rmtree, "not a finished cube"),
        (".state/records/check/bayes_rate.json", Path.unlink, "unfinished (still to do: check/bayes_rate)"),
        (".state", shutil.rmtree, "unfinished"),
        (
            "provenance/config.json",
            lambda path: path.write_text(path.read_text() + " "),
            "config.json does not",
        ),
    ],
)
def test_a_bad_run_is_refused_and_the_old_archive_kept(results, archive, command, name, harm, words):
    before, neighbours = archive.read_bytes(), sorted(archive.parent.iterdir())
    harm(results / name)
    assert words in command("archive", results, "--to", archive, status=1).err
    assert (archive.read_bytes(), sorted(archive.parent.iterdir())) == (before, neighbours)


def test_a_run_in_progress_is_refused(results, command, tmp_path):
    with lock.file_lock(results, lock.RUN_LOCK):
        assert "in progress" in command("archive", results, "--to", tmp_path / "a.zip", status=1).err


@pytest.mark.parametrize("nameless", [True, False])
def test_a_full_disk_leaves_nothing_behind(results, archive, command, monkeypatch, nameless):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    before, neighbours = archive.read_bytes(), sorted(archive.parent.iterdir())
    monkeypatch.setattr(os, "fsync", full)
    if not nameless:
        monkeypatch.delattr(os, "O_TMPFILE", raising=False)
    assert "No space left" in command("archive", results, "--to", archive, status=1).err
    assert (archive.read_bytes(), sorted(archive.parent.iterdir())) == (before, neighbours)


@pytest.mark.skipif(not hasattr(os, "O_TMPFILE"), reason="this system has no nameless files")
def test_a_kill_leaves_nothing_behind(tmp_path, contents):
    (tmp_path / "a.zip").write_bytes(b"earlier")
    script = """
import os, pathlib
from shrinkcube.cube.container import write_zip
def files():
    yield "first", bytes(100_000)
    os.kill(os.getpid(), 9)
write_zip(pathlib.Path("a.zip").resolve(), files())
"""
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == -signal.SIGKILL
    assert contents(tmp_path) == {"a.zip": b"earlier"}


def test_mistaken_places_are_explained(results, archive, command, tmp_path):
    for source, target, words in [
        (results, tmp_path / "a.tar", "ends in .zip"),
        (results, results / "cubes/bayes_rate/exact.zarr/a.zip", "inside a cube"),
        (results, "s3://a.zip", "ends in .zip"),
        (results, "s3://bucket/exact.zarr/a.zip", "inside a cube"),
        (results, "s3://id:key@bucket/a.zip", "never in the URL"),
        (results / "cubes/bayes_rate/exact.zarr", tmp_path / "a.zip", "is one cube"),
        (archive, tmp_path / "a.zip", "an archive already"),
        (tmp_path / "nowhere", tmp_path / "a.zip", "does not exist"),
    ]:
        assert words in command("archive", source, "--to", target, status=2).err


def test_offsets_past_the_plain_zip_limit_use_zip64(results, command, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(zipfile, "ZIP64_LIMIT", 20_000)
        patch.setattr(zipfile, "ZIP_FILECOUNT_LIMIT", 50)
        command("archive", results, "--to", tmp_path / "a.zip")
    assert b"PK\x06\x06" in (tmp_path / "a.zip").read_bytes()[-200:]
    assert "OK" in command("verify", tmp_path / "a.zip").out


def test_memory_holds_a_few_chunks_not_the_cube(make_run, command, archive, monkeypatch):
    monkeypatch.setattr(planning, "CHUNK_CELLS", 10_000)
    grid = {"r": "3(1)122", "truth_ratio": "0.01(0.01)5", "k": "0.05(0.05)1"}
    out = make_run(studies={"bayes_rate": {"methods": ["exact"], "estimators": ["thompson"], "grid": grid}})
    tracemalloc.start()
    command("archive", out, "--to", archive)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < archive.stat().st_size / 3


def test_a_name_that_would_escape_is_never_written(tmp_path):
    with pytest.raises(shrinkcube.RunError, match="oddly named"):
        container.write_zip(tmp_path / "a.zip", [("../x", b"")])
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_the_snakemake_target_writes_the_same_archive_once(snakemake, command, tmp_path):
    def make(*flags):
        words = ["archive", *flags, "--configfile", "c.yaml", "--config", "out=out", "cubes_only=true"]
        return snakemake(*words, cwd=tmp_path).stdout

    (tmp_path / "c.yaml").write_text("studies: {bayes_rate: {methods: exact, estimators: mle}}")
    target = tmp_path / "out" / "archive.zip"
    assert "A deposit still lacks" in make()
    command("archive", tmp_path / "out", "--to", tmp_path / "a.zip")
    assert target.read_bytes() == (tmp_path / "a.zip").read_bytes()
    assert "Nothing to be done" in make("-n")
    target.write_bytes(b"spoilt")
    flip(tmp_path / "out/cubes/bayes_rate/exact.zarr/mle/rel_mse/c.0")
    with pytest.raises(AssertionError, match="the run is damaged, so nothing was archived"):
        make()
    assert target.read_bytes() == b"spoilt"
