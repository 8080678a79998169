import zipfile

import pytest

from shrinkcube.sweep.task import CellBlock


@pytest.mark.slow
def test_an_archive_gives_the_runs_own_tables_figures_and_report(
    cli, command, plugged, contents, tmp_path, monkeypatch
):
    (tmp_path / "mine.py").write_text(plugged.source)
    (tmp_path / "c.yaml").write_text("{plugins: [mine.py], studies: {bayes_rate: {methods: exact}}}")
    cli("run", "--config", tmp_path / "c.yaml", "--out", tmp_path / "out", "--workers", 1)
    archive = tmp_path / "a.zip"
    command("archive", tmp_path / "out", "--to", archive)
    plugged.ran.unlink()
    monkeypatch.setattr(CellBlock, "compute", lambda *_: pytest.fail("a chunk was computed"))
    assert "differs" not in command("rebuild", archive, "--out", tmp_path / "again").out
    with zipfile.ZipFile(archive) as opened:
        tops = ("tables/", "figures/", "audit/", "checks/", "report.html")
        archived = {name: opened.read(name) for name in opened.namelist() if name.startswith(tops)}
    assert len(archived) > 15
    assert contents(tmp_path / "again") == archived
    command("plot", archive, "--to", tmp_path / "a.png")
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert not plugged.ran.exists()


def test_a_folder_with_other_things_is_left_alone(archive, command, contents, tmp_path):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "report.html").write_text("mine")
    assert "new or empty folder" in command("rebuild", archive, "--out", tmp_path / "mine", status=2).err
    assert contents(tmp_path / "mine") == {"report.html": b"mine"}


def test_a_failure_leaves_no_folder(make_run, command, tmp_path):
    out = make_run(studies={"bayes_rate": make_run.rate | {"methods": ["exact"]}})
    (out / "cubes/bayes_rate/exact.zarr/thompson/efficiency/c.1.0.0").unlink()
    assert "c.1.0.0 is missing" in command("rebuild", out, "--out", tmp_path / "new" / "out", status=1).err
    assert not list((tmp_path / "new").iterdir())
