import json
import random
import shutil
import zipfile

import numpy as np
import pytest

from shrinkcube import RunError, UsageError
from shrinkcube.archive.recompute import Recomputer
from shrinkcube.archive.verify import verify_location
from shrinkcube.cube import lock
from shrinkcube.cube.address import store_at
from shrinkcube.cube.archived import ZipStore
from shrinkcube.cube.format import decode, encode
from shrinkcube.sweep import plan as planning
from shrinkcube.sweep.task import CellBlock

CUBE = "cubes/bayes_rate/simulated.zarr"
CHUNK = f"{CUBE}/thompson/rel_mse/c.1.0.0"
OTHER = f"{CUBE}/thompson/rel_mse/c.0.0.0"


def flipped(data, at=None):
    at = len(data) // 2 if at is None else at
    return data[:at] + bytes([data[at] ^ 4]) + data[at + 1 :]


def flip(path):
    path.write_bytes(flipped(path.read_bytes()))


def swap(path):
    other = path.with_name("c.0.0.0")
    ours, theirs = path.read_bytes(), other.read_bytes()
    path.write_bytes(theirs)
    other.write_bytes(ours)


HARMS = {
    "deleted": lambda path: path.unlink(),
    "truncated": lambda path: path.write_bytes(path.read_bytes()[:-9]),
    "flipped": flip,
    "swapped": swap,
}


def named(said, label="damaged"):
    return [line.split()[1] for line in said.splitlines() if line.startswith(f"{label}: ")]


@pytest.fixture
def computed(monkeypatch):
    """The estimator of each block of cells that is computed."""
    calls, compute = [], CellBlock.compute
    monkeypatch.setattr(
        CellBlock, "compute", lambda self, *a: calls.append(self.group.estimator) or compute(self, *a)
    )
    return calls


@pytest.mark.parametrize("harm", HARMS)
@pytest.mark.parametrize("inside", ["", CUBE])
def test_a_damaged_chunk_is_named_and_it_alone_recomputed(results, command, contents, computed, harm, inside):
    before = contents(results / "cubes")
    assert "OK" in command("verify", results / inside).out
    HARMS[harm](results / CHUNK)
    damaged = [str(results / name) for name in ([OTHER, CHUNK] if harm == "swapped" else [CHUNK])]
    assert sorted(named(command("verify", results / inside, status=1).out)) == damaged
    computed.clear()
    assert sorted(named(command("verify", results / inside, "--repair").out, "repaired")) == damaged
    assert len(computed) == len(damaged)
    assert contents(results / "cubes") == before


@pytest.mark.slow
@pytest.mark.parametrize("harm", ["deleted", "truncated", "flipped"])
@pytest.mark.parametrize(
    "name",
    ["zarr.json", "mle/zarr.json", "thompson/k/c.0", "mle/rel_mse/zarr.json", "mle/rel_mse/checksums.json"],
)
def test_damaged_metadata_is_named_and_repaired(results, command, contents, harm, name):
    before = contents(results / "cubes")
    HARMS[harm](results / CUBE / name)
    assert named(command("verify", results / CUBE, status=1).out) == [str(results / CUBE / name)]
    command("verify", results / (CUBE if harm == "flipped" else ""), "--repair")
    assert contents(results / "cubes") == before


def test_a_deleted_or_exchanged_cube_is_built_again(results, command, contents):
    before = contents(results / "cubes")
    shutil.rmtree(results / CUBE)
    (results / "cubes/bayes_rate/exact.zarr").rename(results / CUBE)
    said = command("verify", results, status=1).out
    assert "exact.zarr/zarr.json is missing" in said
    assert "simulated.zarr/zarr.json belongs to another cube" in said
    command("verify", results, "--repair")
    assert contents(results / "cubes") == before


def test_a_cube_that_was_moved_and_renamed_is_repaired_where_it_is(results, command, contents, tmp_path):
    copy = shutil.copytree(results / CUBE, tmp_path / "alone" / "copy")
    flip(copy / "mle/rel_mse/checksums.json")
    flip(copy / "thompson/rel_mse/c.0.0.0")
    command("verify", copy, "--repair")
    assert contents(copy) == contents(results / CUBE)
    assert [path.name for path in copy.parent.iterdir()] == ["copy"]
    (copy / "zarr.json").unlink()
    assert "give --repair its results folder" in command("verify", copy, "--repair", status=1).out


@pytest.mark.slow
def test_a_cube_on_s3_is_verified_and_repaired(make_run, s3, command):
    out = make_run(store=f"{s3}/cubes", studies={"bayes_rate": {"methods": ["exact"], "estimators": ["mle"]}})
    url, key = f"{s3}/cubes/bayes_rate/exact.zarr", "mle/rel_mse/c.0"
    cube = store_at(url)
    sound = cube.read(key)
    for path in (url, out):
        cube.write(key, flipped(sound))
        assert named(command("verify", path, status=1).out) == [f"{url}/{key}"]
        command("verify", path, "--repair")
        assert cube.read(key) == sound


def test_a_repair_never_writes_beside_a_run(make_run, command, tmp_path, monkeypatch):
    store = tmp_path / "store"
    out, cube = make_run(store=str(store)), store / "bayes_rate/exact.zarr"
    (cube / "mle/rel_mse/c.0").unlink()
    monkeypatch.setattr(lock, "PATIENCE", 0)
    with lock.RunLock(out, store_at(store)):
        for path in (out, cube):
            assert "another run" in command("verify", path, "--repair", status=2).err
    assert not (cube / "mle/rel_mse/c.0").exists()
    command("verify", cube, "--repair")


def test_a_chunk_with_other_last_bits_is_sealed_in_a_run_but_not_in_an_archive(
    results, archive, repack, command, monkeypatch
):
    name, compute = CHUNK.replace("simulated", "exact"), CellBlock.compute

    def rounded_otherwise(self, stage=None):
        result = compute(self, stage)
        result.values["rel_mse"] *= 1 + 1e-15
        return result

    monkeypatch.setattr(CellBlock, "compute", rounded_otherwise)
    (results / name).unlink()
    command("verify", results, "--repair")
    assert "None of the" in command("diff", results, archive).out
    copy = repack(archive, lambda files: files.pop(name))
    assert "bit for bit" in command("verify", copy, "--repair", status=1).out


def test_other_code_restores_a_chunk_but_never_reseals_a_cube(results, command, contents, monkeypatch):
    before = contents(results / "cubes")
    monkeypatch.setattr(planning, "numerical_versions", lambda: {"numpy": "99"})
    monkeypatch.setattr(planning, "CHUNK_CELLS", 1000)
    flip(results / CHUNK)
    command("verify", results, "--repair", "--recompute", 100)
    assert contents(results / "cubes") == before
    flip(results / CUBE / "mle/rel_mse/checksums.json")
    assert "made by other code" in command("verify", results, "--repair", status=1).out


def test_an_unfinished_run_is_not_called_sound_or_swept(results, command, computed):
    shutil.rmtree(results / CUBE)
    (results / ".state/records/sweep/bayes_rate.simulated.json").unlink()
    computed.clear()
    assert "unfinished" in command("verify", results, "--repair", status=1).err
    assert not computed


def test_an_edited_table_is_named(quick_run, command, tmp_path):
    out = shutil.copytree(quick_run, tmp_path / "out", ignore=shutil.ignore_patterns(".snakemake"))
    flip(out / "audit/cells.csv")
    assert named(command("verify", out, status=1).out) == [str(out / "audit/cells.csv")]
    assert "audit/cells.csv" in command("archive", out, "--to", tmp_path / "a.zip", status=1).err


def test_what_holds_no_results_is_a_mistake(command, tmp_path):
    (tmp_path / "text.zip").write_text("words")
    with zipfile.ZipFile(tmp_path / "other.zip", "w") as other:
        other.writestr("a.txt", "words")
    for name, words in [
        ("nowhere", "does not exist"),
        ("nowhere.zarr", "not a finished cube"),
        (".", "holds no run"),
        ("text.zip", "not a zip file"),
        ("other.zip", "not a shrinkcube archive"),
    ]:
        assert words in command("verify", tmp_path / name, status=2).err


@pytest.mark.parametrize(
    "name", [CHUNK, f"{CUBE}/zarr.json", "README.md", "ro-crate-metadata.json", "provenance/config.json"]
)
def test_any_altered_or_missing_member_of_an_archive_is_named(archive, repack, command, name):
    for change in (lambda files: files.update({name: flipped(files[name])}), lambda files: files.pop(name)):
        copy = repack(archive, change)
        assert named(command("verify", copy, status=1).out) == [f"{copy}/{name}"]


def test_an_added_member_or_an_altered_manifest_fails(archive, repack, command):
    copy = repack(archive, lambda files: files.update({"extra.py": b""}))
    assert "extra.py is not listed" in command("verify", copy, status=1).out

    def miswrite(files):
        lines = files["SHA256SUMS"].decode().splitlines()
        files["SHA256SUMS"] = "\n".join("0" * 64 + x[64:] if x.endswith(CHUNK) else x for x in lines).encode()

    assert f"{CHUNK} does not match" in command("verify", repack(archive, miswrite), status=1).out
    copy = repack(archive, lambda files: files.pop("SHA256SUMS"))
    assert "SHA256SUMS is missing" in command("verify", copy, status=1).err


def test_a_flipped_byte_anywhere_is_caught_or_harmless(archive, tmp_path):
    sound, original = archive.read_bytes(), ZipStore.at(archive)
    caught = 0
    for at in [*random.Random(1).sample(range(len(sound)), 60), *range(len(sound) - 22, len(sound))]:
        copy = tmp_path / f"{at}.zip"
        copy.write_bytes(flipped(sound, at))
        try:
            passed = verify_location(str(copy)).sound
        except (RunError, UsageError):
            passed = False
        caught += not passed
        if passed:
            assert all(ZipStore.at(copy).read(name) == original.read(name) for name in original.sizes())
    assert caught > 40


def test_an_archive_cut_short_says_so(archive, command):
    archive.write_bytes(archive.read_bytes()[:-3000])
    assert "damaged or cut short" in command("verify", archive, status=1).err


def test_an_archive_is_repaired_to_its_very_bytes(archive, command):
    sound = archive.read_bytes()
    with zipfile.ZipFile(archive) as opened:
        chunk, text = (sound.index(opened.read(name)) + 30 for name in (CHUNK, "README.md"))
    archive.write_bytes(flipped(sound, chunk))
    assert named(command("verify", archive, "--repair").out, "repaired") == [f"{archive}/{CHUNK}"]
    assert archive.read_bytes() == sound
    archive.write_bytes(flipped(sound, text))
    assert "another copy" in command("verify", archive, "--repair", status=1).err
    assert archive.read_bytes() == flipped(sound, text)


def test_an_unpacked_or_recompressed_archive_is_verified_too(archive, repack, command, tmp_path):
    assert "OK" in command("verify", repack(archive, len, method=zipfile.ZIP_DEFLATED)).out
    shutil.unpack_archive(archive, tmp_path / "open")
    flip(tmp_path / "open" / CHUNK)
    command("verify", tmp_path / "open", "--repair")
    flip(tmp_path / "open/README.md")
    assert named(command("verify", tmp_path / "open", status=1).out) == [f"{tmp_path}/open/README.md"]


def test_recomputing_takes_as_many_chunks_as_asked(archive, command, computed):
    computed.clear()
    said = command("verify", archive, "--recompute", 3).out
    assert len(computed) == 3
    assert "Recomputed 3 of 6 chunks" in said
    assert "Largest difference: 0." in said
    assert "Recomputed 6 of 6 chunks" in command("verify", archive, "--recompute", 10**30).out
    command("verify", archive, "--recompute", 0, status=2)


@pytest.mark.parametrize(
    ("method", "factor", "status", "size"),
    [
        ("exact", 1 + 1e-12, 0, "1e-12"),
        ("exact", 1 + 1e-6, 1, "1e-06"),
        ("simulated", 1.001, 1, "0.000999"),
        ("exact", np.nan, 1, "inf"),
    ],
)
def test_recomputing_finds_values_that_checksums_vouch_for(
    archive, repack, command, method, factor, status, size
):
    name = CHUNK.replace("simulated", method)

    def alter(files):
        values = decode(files[name], (1, 5, 2)).copy()
        values[0, 1, 1] *= factor
        files[name] = encode(values, values.shape)

    forged = repack(archive, alter, forge=True)
    assert "OK" in command("verify", forged).out
    said = command("verify", forged, "--recompute", 6, status=status).out
    assert f"Largest difference: {size} relative" in said
    assert f"{name} at r=6, truth_ratio=1, k=0.5" in said


def test_a_config_that_is_not_the_cubes_own_fails(archive, repack, command):
    def reseed(files):
        files["provenance/config.json"] = json.dumps(
            json.loads(files["provenance/config.json"]) | {"seed": 1}
        ).encode()

    assert "belongs to another cube" in command("verify", repack(archive, reseed, forge=True), status=1).out


def test_every_study_and_loss_reproduces(quick_run, make_run, command):
    assert "reproduce on this machine" in command("verify", quick_run, "--recompute", 25, "--seed", 1).out
    out = make_run(studies={"bayes_rate": make_run.rate | {"losses": ["linex", "entropy"]}})
    assert "Largest difference: 0." in command("verify", out, "--recompute", 1000).out


def test_a_chunk_that_outruns_its_estimate_is_stopped(archive, command, monkeypatch):
    def endless(self):
        while True:
            pass

    monkeypatch.setattr(Recomputer, "check_cost", lambda *_: 0)
    monkeypatch.setattr(CellBlock, "compute", endless)
    said = command("verify", archive, "--recompute", 1, "--chunk-seconds", 0.05, status=2).err
    assert "ran past the limit of 0.05 s" in said
