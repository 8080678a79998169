"""A store holds the whole result: every command takes its address, and another folder carries its run on."""

import json
import re
import shutil
import zipfile
from pathlib import Path

import pytest

from shrinkcube import open_cube
from shrinkcube.cube.address import store_at
from shrinkcube.cube.ledger import record_file
from shrinkcube.errors import UsageError
from shrinkcube.pipeline.plan import RunPlan
from shrinkcube.pipeline.request import Request
from shrinkcube.pipeline.session import Session

TINY = "studies: {bayes_rate: {methods: exact, estimators: [mle, bayes], grid: {r: %d}}}"
# It names its data from the working directory, which another machine does not have.
READER = """
from pathlib import Path
from shrinkcube import estimator

@estimator("bayes_rate")
def scaled(mle):
    return mle * float(Path("code/factor.txt").read_text())
"""


@pytest.fixture(scope="module")
def finished(made_once, cli):
    """A folder with the store of a finished run, whose results folder is gone, and that folder's archive."""

    def make(folder):
        (folder / "my.yaml").write_text(TINY % 4)
        cli("run", "--config", "my.yaml", "--store", "store", "--out", "first", cwd=folder)
        cli("archive", "first", "--to", "first.zip", cwd=folder)
        shutil.rmtree(folder / "first")

    return made_once("stored", make)


@pytest.fixture
def url(finished, s3):
    """That store, moved to a bucket."""
    source, target = store_at(finished / "store"), store_at(f"{s3}/moved")
    target.each(lambda key: target.adopt(key, source, key), set(source.sizes()) - {".lock"})
    return str(target)


@pytest.fixture
def store(finished, tmp_path):
    return Path(shutil.copytree(finished / "store", tmp_path / "store"))


def test_each_command_takes_the_url(url, finished, cli, tmp_path):
    def said(*words):
        done = cli(*words, cwd=tmp_path)
        assert "Warning" not in done.stderr
        return done.stdout

    assert re.fullmatch(r"study .*\nbayes_rate +exact .* finished\n", said("status", url))
    assert "OK: all" in said("verify", url)
    assert said("table", url, "c=3") == said("table", finished / "first.zip", "c=3")
    assert re.search(r"Of the (\d+) that .* also holds, \1 came out", said("rebuild", url, "--out", "again"))
    said("archive", url, "--to", "second.zip")
    assert (tmp_path / "second.zip").read_bytes() == (finished / "first.zip").read_bytes()


def test_damage_in_the_store_is_found_and_repaired_from_its_url(url, cli):
    bucket = store_at(url)
    chunk = next(key for key in bucket.sizes() if "/bayes/efficiency/c" in key and "check" not in key)
    whole = bucket.read(chunk)
    bucket.write(chunk, whole[::-1])
    bucket.write("last-run/report.html", b"edited")
    done = cli("verify", url, "--repair", check=False)
    assert done.returncode == 1 and "last-run/report.html" in done.stderr and bucket.read(chunk) == whole
    assert bucket.names() == ["bayes_rate", "last-run", "zarr.json"]


@pytest.mark.parametrize("release", ["7cf505d", "d4e4617"])
def test_a_store_of_an_earlier_release_lists_and_opens_its_cubes(release, cli, tmp_path):
    with zipfile.ZipFile(Path(__file__).parents[1] / f"archive/results_{release}.zip") as packed:
        packed.extractall(tmp_path / "unpacked")
    [record] = (tmp_path / "unpacked").rglob("provenance/run.json")
    out, expected = record.parents[1], json.loads(record.read_text())["cubes"]
    store = shutil.copytree(out / "cubes", tmp_path / "store")
    listed = cli("status", store).stdout
    assert "OK: all" in cli("verify", store).stdout
    for study, method in ((key, method) for key in expected for method in expected[key]):
        assert re.search(rf"{study} +{method} .* finished", listed)
        name = json.loads((out / "provenance/config.json").read_text())["studies"][study]["estimators"][-1]
        there, here = (open_cube(x, name, study=study, method=method) for x in (store, out))
        assert there.identical(here)
    refused = cli("archive", store, "--to", tmp_path / "a.zip", check=False)
    assert refused.returncode == 2 and "not the config and records" in refused.stderr


def test_a_request_that_names_nothing_takes_up_only_an_unfinished_run(store, tmp_path):
    def studies(out="new", **flags):
        return RunPlan(Request(None, tmp_path / out, store=str(store), **flags)).run.studies

    assert len(studies()) > 1 and studies(resume=True) == ["bayes_rate"]
    (store / "last-run" / record_file("report")).unlink()
    assert studies() == ["bayes_rate"] and studies(studies=("pretest",)) == ["pretest"]
    shutil.copytree(store / "last-run", tmp_path / "used")
    assert len(studies("used")) > 1
    config = store / "last-run/provenance/config.json"
    config.write_text(config.read_text().replace("[4]", "[5]"))
    with pytest.raises(UsageError, match="does not hold the whole config"):
        studies()
    with pytest.raises(UsageError, match="give no preset"):
        studies(resume=True, seed=3)


def test_a_dry_run_in_a_new_folder_counts_only_what_the_store_lacks(finished, store, cli, tmp_path):
    def dry_run(store):
        return cli("run", "--resume", "--store", store, "--dry-run", cwd=tmp_path).stdout

    assert re.search(r"exact .* up to date\n(.*\n)*2 of \d jobs would run", dry_run(finished / "store"))
    # In a store that was moved, the sweep runs again and finds its cube whole.
    assert re.search(r"sweep bayes_rate exact +\d\.\d core-seconds", dry_run(store))
    assert not (tmp_path / "results").exists()


def test_replacing_another_folders_cubes_says_so_and_readers_are_warned_until_it_is_done(
    store, tmp_path, capsys
):
    (tmp_path / "other.yaml").write_text(TINY % 6)
    session = Session(RunPlan(Request(tmp_path / "other.yaml", tmp_path / "other", store=str(store))))
    session.admit(session.plan.settings.asked, before_graph=True)
    session.close()
    assert "replaces finished cubes of another folder's run" in capsys.readouterr().err
    with pytest.warns(UserWarning, match="is of another config, since its last run did not finish"):
        assert open_cube(store, "bayes").r.values.tolist() == [4]
    # As when a folder's own run of a new config is interrupted, and repeated.
    shutil.copytree(store / "last-run/.state/records", tmp_path / "other/.state/records")
    assert not session.notices(session.plan.settings.asked)


@pytest.mark.slow
def test_a_new_folder_fetches_finished_jobs_and_an_emptied_copy_is_filled_again(cli, tmp_path, jobs_run):
    (tmp_path / "code").mkdir()
    (tmp_path / "code/mine.py").write_text(READER)
    (tmp_path / "code/factor.txt").write_text("0.75")
    (tmp_path / "my.yaml").write_text("plugins: code/mine.py\n" + TINY.replace("bayes]", "scaled]") % 4)
    store, elsewhere = tmp_path / "store", tmp_path / "elsewhere"
    assert "Warning" not in cli("run", "--config", "my.yaml", "--store", store, cwd=tmp_path).stderr
    cli("archive", "--to", "first.zip", cwd=tmp_path)
    shutil.rmtree(store / "last-run/tables")
    assert not jobs_run(
        tmp_path / "results", lambda: cli("run", "--config", "my.yaml", "--store", store, cwd=tmp_path)
    )[0]
    assert "OK: all" in cli("verify", store).stdout

    shutil.rmtree(tmp_path / "code")
    (store / "last-run" / record_file("pictures/bayes_rate")).unlink()
    elsewhere.mkdir()
    refused = cli("run", "--store", store, cwd=elsewhere, check=False)
    assert refused.returncode == 2 and f"`shrinkcube run --resume --store {store}`" in refused.stderr
    said = cli("run", "--resume", "--store", store, cwd=elsewhere)
    assert "up to date" in said.stdout and "pictures" in said.stderr and "sweep" not in said.stderr
    cli("archive", store, "--to", "second.zip", cwd=elsewhere)
    assert (elsewhere / "second.zip").read_bytes() == (tmp_path / "first.zip").read_bytes()


NO_LOCKS = """
import errno, fcntl

def flock(*arguments):
    raise OSError(errno.ENOSYS, "Function not implemented")

fcntl.flock = flock
"""


@pytest.mark.slow
def test_a_run_on_a_file_system_without_locks_finishes_and_keeps_others_out(trial, undisturbed, contents):
    (trial.folder / "sitecustomize.py").write_text(NO_LOCKS)
    env = {"PYTHONPATH": str(trial.folder)}
    first = trial.stall(lambda: trial.run("--workers", 1, env=env), 2)
    assert "another run is writing" in trial.finish(trial.run(env=env), 2)
    trial.allow(99)
    trial.finish(first)
    assert contents(store_at(trial.out / "cubes")) == undisturbed(trial.config)
