"""Consolidated metadata: what lets plain xarray open results where nothing can be listed."""

import json
import shutil
from pathlib import Path

import pytest
import xarray as xr
import zarr

from shrinkcube import open_cube
from shrinkcube.cube.runs import open_run
from shrinkcube.sweep.build import build_cube

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata is currently not part")
CUBE = "cubes/bayes_rate/exact.zarr"


def test_plain_xarray_opens_a_cube_a_group_and_the_whole_result_on_a_web_server(results, web):
    expected, url = open_cube(results, "thompson"), web(results).url
    tree = xr.open_datatree(f"{url}/cubes", engine="zarr")
    assert {node.path for node in tree.leaves} == {
        f"/bayes_rate/{method}.zarr/{name}"
        for method in ("exact", "simulated")
        for name in ("mle", "thompson")
    }
    for opened in (
        tree["bayes_rate/exact.zarr/thompson"].to_dataset(),
        xr.open_zarr(f"{url}/cubes/bayes_rate", group="exact.zarr/thompson"),
        xr.open_zarr(f"{url}/{CUBE}", group="thompson"),
        xr.open_zarr(f"{url}/{CUBE}/thompson"),
    ):
        assert opened.equals(expected)


@pytest.mark.parametrize("old", [False, True])
def test_what_a_user_consolidates_is_no_damage(archive, command, tmp_path, old):
    folder = tmp_path / "open"
    shutil.unpack_archive(Path(__file__).with_name("format_1.zip") if old else archive, folder)
    expected = open_cube(folder / CUBE, "mle").load()
    for group in ("mle", None):
        zarr.consolidate_metadata(folder / CUBE, path=group)
        assert "OK: all" in command("verify", folder).out + command("verify", folder / CUBE).out
        assert open_cube(folder / CUBE, "mle").identical(expected)


def test_consolidating_changes_no_byte_of_an_archive(results, archive, command, tmp_path):
    for path in (f"{CUBE}/mle", CUBE, "cubes"):
        zarr.consolidate_metadata(results / path)
    assert "OK: all" in command("verify", results).out
    command("archive", results, "--to", tmp_path / "again.zip")
    assert (tmp_path / "again.zip").read_bytes() == archive.read_bytes()


@pytest.mark.parametrize("group", ["cubes", "cubes/bayes_rate", CUBE, f"{CUBE}/mle"])
@pytest.mark.parametrize("change", ["shape", "extra", "lost"])
def test_a_wrong_copy_is_named_and_repaired_and_misleads_only_plain_zarr(results, command, group, change):
    expected, file = open_cube(results, "mle").load(), results / group / "zarr.json"
    whole = file.read_bytes()
    document = json.loads(whole)
    members = document["consolidated_metadata"]["metadata"]
    path = next(path for path in members if path.endswith("rel_mse"))
    if change == "lost":
        del document["consolidated_metadata"]
    else:
        members[path if change == "shape" else f"{path}_2"] = members[path] | {"shape": [1]}
    file.write_text(json.dumps(document))
    assert open_cube(results, "mle").identical(expected)
    assert f"{file} has consolidated metadata that does not match" in command("verify", results, status=1).out
    assert "OK: all" in command("verify", results, "--repair").out and file.read_bytes() == whole


def test_the_index_never_describes_a_cube_that_was_replaced(results, small_plan):
    build_cube(small_plan(), open_run(results).location("bayes_rate", "exact"))
    assert not [*results.glob("cubes/zarr.json"), *results.glob("cubes/*/zarr.json")]
