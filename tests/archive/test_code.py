"""The archive holds the code that made it, or says that it does not."""

import hashlib
import io
import json
import zipfile
from pathlib import Path

import pytest

from shrinkcube.archive import software, wheel
from shrinkcube.cube.store import LocalStore

CHECKOUT = Path(__file__).parents[2]
WHEEL = f"provenance/code/{wheel.WHEEL}"


def members(path):
    with zipfile.ZipFile(path) as opened:
        return {name: opened.read(name) for name in opened.namelist()}


def test_the_wheel_has_what_the_build_backend_would_give_it_but_for_machine_profiles(tmp_path):
    from hatchling.builders.wheel import WheelBuilder
    from packaging.metadata import Metadata

    usual = members(next(WheelBuilder(str(CHECKOUT)).build(directory=str(tmp_path), versions=["standard"])))
    own = members(io.BytesIO(wheel.build_wheel(wheel.package_files())))
    info = wheel.WHEEL.replace("-py3-none-any.whl", ".dist-info")
    differing = {name for name in own if own[name] != usual[name]}
    assert differing <= {f"{info}/{name}" for name in ("METADATA", "WHEEL", "RECORD")}
    left_out = {name.removeprefix("shrinkcube/_bundled/") for name in usual.keys() - own.keys()}
    assert not [
        x for x in left_out if not x.startswith(("workflow/profiles/", "envs/")) and "README" not in x
    ]
    ours, theirs = (Metadata.from_email(files[f"{info}/METADATA"], validate=False) for files in (own, usual))
    assert set(ours.requires_dist) == set(theirs.requires_dist) and ours.license_expression == "MIT"


@pytest.mark.parametrize("kept", [True, False])
def test_after_an_upgrade_the_archive_has_the_runs_own_code_or_none(
    results, command, tmp_path, monkeypatch, kept
):
    ran = (results / WHEEL).read_bytes()
    if not kept:
        (results / WHEEL).write_bytes(ran[:-1])
    edited = wheel.package_files() | {"errors.py": b"# a later release"}
    monkeypatch.setattr(software, "package_files", lambda: edited)
    said = command("archive", results, "--to", tmp_path / "a.zip").out
    held = members(tmp_path / "a.zip")
    assert held.get(WHEEL) == (ran if kept else None)
    assert (
        ("lacks the code" in said) == (b"ask its authors: that shrinkcube" in held["README.md"]) == (not kept)
    )


def test_a_lost_wheel_is_made_again_by_the_same_code(results, archive, command, tmp_path):
    (results / WHEEL).unlink()
    command("archive", results, "--to", tmp_path / "a.zip")
    held = members(tmp_path / "a.zip")
    assert held == members(archive)
    assert hashlib.sha256(held[WHEEL]).hexdigest() == json.loads(held[software.SOFTWARE])["wheel_sha256"]


def test_the_pins_are_what_shrinkcube_and_the_plugins_need_and_name_no_strangers_package(
    tmp_path, monkeypatch
):
    info = tmp_path / "site/our_fits-1.0.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text("Name: our-fits\nVersion: 1.0\nRequires-Dist: hypothesis\n")
    (info / "direct_url.json").write_text('{"url": "file:///home/me/our_fits", "dir_info": {}}')
    monkeypatch.syspath_prepend(info.parent)
    files = LocalStore(tmp_path)
    software.record_software(files, ["mpmath", "our_fits"])
    lines = software.requirements(json.loads(files.read(software.SOFTWARE))).splitlines()
    pinned = {line.partition("==")[0] for line in lines if not line.startswith("#")}
    assert {"numpy", "distributed", "mpmath", "hypothesis"} <= pinned
    assert not pinned & {"pytest", "moto", "our-fits", "shrinkcube"}
    assert "# our-fits==1.0 did not come from a package index; ask the authors" in lines
    assert b"/home/me" not in files.read(software.SOFTWARE)
