"""An archive's checksums are its maker's too, so these forge them and expect a refusal all the same."""

import json
import shutil
import stat
import struct
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pytest
from numcodecs import CRC32C

import shrinkcube
from shrinkcube.cube.format import encode

CUBE = "cubes/bayes_rate/simulated.zarr"
ARRAY = f"{CUBE}/thompson/efficiency"


def editing(name, change):
    def edit(files):
        document = json.loads(files[name])
        change(document)
        files[name] = json.dumps(document).encode()

    return edit


def test_reading_runs_no_plugin_unless_asked(plugged, command, tmp_path):
    archive = tmp_path / "a.zip"
    command("archive", plugged.out, "--to", archive)
    said = command("verify", archive, "--recompute", 100).out
    assert "Not recomputed, since a plug-in's code was not run: bayes_rate.halfway" in said
    assert "--allow-plugins" in said
    command("diff", archive, plugged.out)
    command("export", archive)
    command("table", archive, "--dominance")
    assert shrinkcube.open_cube(archive, "halfway").efficiency.sel(r=4, truth_ratio=1) == pytest.approx(4)
    assert not plugged.ran.exists()
    assert "Recomputed 4 of 4" in command("verify", archive, "--recompute", 100, "--allow-plugins").out
    assert plugged.ran.exists()


def test_a_study_of_a_plugin_cannot_be_recomputed_without_the_flag(make_run, command, tmp_path):
    source = (Path(__file__).parents[2] / "docs/examples/pass_fail.py").read_text(encoding="utf-8")
    out = make_run(
        plugin=source, studies={"pass_fail": {"replicates": 100, "grid": {"n": 10, "guess_ratio": [1, 1.2]}}}
    )
    command("archive", out, "--to", tmp_path / "a.zip")
    assert "--allow-plugins" in command("verify", tmp_path / "a.zip", "--recompute", 9, status=2).err
    assert "exactly" in command("verify", tmp_path / "a.zip", "--recompute", 9, "--allow-plugins").out


@pytest.mark.parametrize("name", ["halfway/rel_mse/c.0.0", "zarr.json"])
def test_repairing_runs_no_plugin_unless_asked(plugged, command, contents, name):
    before = contents(plugged.out / "cubes")
    (plugged.out / CUBE / name).unlink()
    assert "--allow-plugins" in command("verify", plugged.out, "--repair", status=1).out
    assert not plugged.ran.exists()
    command("verify", plugged.out, "--repair", "--allow-plugins")
    assert contents(plugged.out / "cubes") == before


@pytest.mark.parametrize(
    "name", ["../out.txt", "cubes/../../out.txt", "/out.txt", "a\\..\\b", "C:/x", "a\x1b[2J"]
)
def test_a_name_that_leaves_the_archive_is_refused(archive, repack, command, tmp_path, name):
    copy = repack(archive, lambda files: files.update({name: b"x"}), forge=True)
    said = command("verify", copy, status=1).err
    assert "not a plain path" in said
    assert "\x1b" not in said
    command("rebuild", copy, "--out", tmp_path / "deep" / "out", status=1)
    assert not (tmp_path / "deep").exists()


def test_links_and_repeated_names_are_refused(archive, command, tmp_path):
    link = zipfile.ZipInfo("link")
    link.external_attr = (stat.S_IFLNK | 0o777) << 16
    for entry, words in ((link, "is a link"), ("README.md", "twice")):
        copy = shutil.copy(archive, tmp_path / "copy.zip")
        with zipfile.ZipFile(copy, "a") as opened, warnings.catch_warnings(action="ignore"):
            opened.writestr(entry, "elsewhere")
        assert words in command("verify", copy, status=1).err


def test_a_repair_follows_no_link_out_of_an_unpacked_archive(archive, command, tmp_path):
    shutil.unpack_archive(archive, tmp_path / "open")
    elsewhere = shutil.move(tmp_path / "open" / ARRAY, tmp_path / "elsewhere")
    (tmp_path / "open" / ARRAY).symlink_to(elsewhere)
    (elsewhere / "c.0.0.0").unlink()
    assert "leads out of" in command("verify", tmp_path / "open", "--repair", status=1).out
    assert not (elsewhere / "c.0.0.0").exists()


def test_an_archive_cannot_point_at_another_store(archive, repack, command, tmp_path):
    change = editing("provenance/run.json", lambda record: record.update(store=str(tmp_path / "nowhere")))
    assert "OK" in command("verify", repack(archive, change, forge=True)).out


def test_a_bomb_is_refused_unread(archive, repack, command):
    copy = repack(archive, lambda files: files.update(bomb=bytes(150_000_000)), method=zipfile.ZIP_DEFLATED)
    assert "past the limit of 50 times its size" in command("verify", copy, status=1).err
    data = bytearray(archive.read_bytes())
    struct.pack_into("<I", data, data.rindex(b"PK\x01\x02") + 24, 2_000_000_000)
    archive.write_bytes(data)
    assert "unpacks to 2 GB, past the limit" in command("verify", archive, status=1).err


def test_a_newer_format_asks_for_an_upgrade(archive, repack, command):
    newer = repack(archive, editing("archive.json", lambda stamp: stamp.update(format_version=3)))
    for words in (["verify", newer], ["export", newer], ["diff", newer, archive]):
        assert "archive format 3, newer than the 2" in command(*words, status=2).err
    change = editing(f"{CUBE}/zarr.json", lambda root: root["attributes"].update(format_version=3))
    said = command("verify", repack(archive, change, forge=True), status=2).err
    assert "cube format 3" in said
    assert "upgrade" in said


def claiming_two_gigabytes(files):
    data = bytearray(files[f"{ARRAY}/c.0.0.0"][:-4])
    struct.pack_into("<I", data, 4, 2_000_000_000)
    files[f"{ARRAY}/c.0.0.0"] = bytes(CRC32C(location="end").encode(bytes(data)))


def array_with(**keys):
    return editing(f"{ARRAY}/zarr.json", lambda document: document.update(keys))


def chunks(*shape):
    return {"name": "regular", "configuration": {"chunk_shape": list(shape)}}


def root_with(**keys):
    return editing(f"{CUBE}/zarr.json", lambda root: root["attributes"].update(keys))


FORGERIES = {
    "a codec that unpickles": (
        array_with(codecs=[{"name": "numcodecs.pickle"}]),
        "not an array of the format",
    ),
    "an absurd shape": (array_with(shape=[10**9] * 3), "past the limit"),
    "an absurd chunk": (array_with(chunk_grid=chunks(10**4, 10**4, 10**4)), "cells a chunk"),
    "empty chunks": (array_with(chunk_grid=chunks(0, 5, 2)), "not an array of the format"),
    "unlisted chunks": (array_with(chunk_grid=chunks(1, 1, 1)), "other chunks than its checksums"),
    "another shape": (array_with(shape=[2, 4, 2]), "another shape"),
    "a chunk that inflates": (claiming_two_gigabytes, "does not unpack to the size"),
    "other levels": (
        lambda files: files.update({f"{CUBE}/thompson/k/c.0": encode(np.array([0.1, 0.2]), (2,))}),
        "other levels than the cube's config",
    ),
    "metadata that is no JSON": (
        lambda files: files.update({f"{ARRAY}/zarr.json": b"[" * 10**5}),
        "not readable",
    ),
    "a group with an extension": (
        editing(f"{CUBE}/thompson/zarr.json", lambda group: group.update(storage_transformers=[])),
        "not a group of the format",
    ),
    "a config that is a list": (root_with(config=[]), "names no proper study"),
    "versions that are a number": (root_with(versions=3), "attribute versions"),
    "a study named like a path": (
        editing("provenance/config.json", lambda c: c.update(studies={"../x": c["studies"]["bayes_rate"]})),
        "names no proper study",
    ),
    "a record without cubes": (editing("provenance/run.json", lambda x: x.update(cubes=[])), "other cubes"),
}


@pytest.mark.parametrize("forgery", FORGERIES)
def test_a_forged_cube_is_refused_by_every_reader(archive, repack, command, forgery):
    change, words = FORGERIES[forgery]
    forged = repack(archive, change, forge=True)
    assert words in command("verify", forged, status=1).text
    with pytest.raises(shrinkcube.RunError, match=words):
        shrinkcube.open_cube(forged, "thompson", method="simulated").load()


def test_attributes_cannot_rescale_values(archive, repack):
    change = editing(f"{ARRAY}/zarr.json", lambda document: document["attributes"].update(scale_factor=2))
    sound, forged = (
        shrinkcube.open_cube(path, "thompson", method="simulated").efficiency.values
        for path in (archive, repack(archive, change, forge=True))
    )
    np.testing.assert_array_equal(forged, sound)


@pytest.mark.parametrize(
    ("replicates", "status", "words"), [(10**9, 2, "would take about"), (10**15, 1, "past the limit")]
)
def test_absurd_work_is_refused_before_it_starts(archive, repack, command, replicates, status, words):
    def ask(config):
        config["studies"]["bayes_rate"]["replicates"] = replicates

    def change(files):
        editing("provenance/config.json", ask)(files)
        editing(f"{CUBE}/zarr.json", lambda root: ask(root["attributes"]["config"]))(files)
        root_with(replicates=replicates)(files)

    forged = repack(archive, change, forge=True)
    assert words in command("verify", forged, "--recompute", 6, status=status).err


def test_a_strangers_words_cannot_steer_the_terminal(archive, repack, command):
    change = editing("provenance/config.json", lambda config: config.update(archive={"title": "\x1b[2J\nOK"}))
    assert (
        "archive.title: (none) -> \\x1b[2J\\nOK"
        in command("diff", archive, repack(archive, change, forge=True)).out
    )
