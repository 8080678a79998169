"""A profile that names a Dask cluster class: its options, and the life of its cluster."""

import os
import pickle
import re
from pathlib import Path

import pytest

from shrinkcube.cluster.choice import choose_cluster
from shrinkcube.cluster.class_options import class_options
from shrinkcube.cluster.connection import Observer, connect
from shrinkcube.cluster.ending import end_cluster
from shrinkcube.cluster.secrets import Secrets
from shrinkcube.config.profile import read_profile
from shrinkcube.errors import RunError, UsageError

OBSERVER = Observer(lambda: None, lambda _, workers, __: dict.fromkeys(workers), lambda _: None)
KUBERNETES = "cluster: dask_kubernetes.operator.KubeCluster\nworkers: 2\n"
SCRIPTED = "cluster: scripted_cluster.ScriptedCluster\nworkers: 1\n"


@pytest.fixture
def written(tmp_path, monkeypatch):
    """The name of a profile with this text."""
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[1] / "support"))

    def write(text):
        (tmp_path / "site.yaml").write_text(text)
        return str(tmp_path / "site.yaml")

    return write


def test_options_have_their_types_and_never_travel_with_a_job(written, monkeypatch):
    monkeypatch.setenv("LOGIN", "dummy-login")
    profile = written(
        "cluster: distributed.LocalCluster\nworkers: 2\noptions:\n"
        "  a: {count: 2, share: 0.5, quoted: '2', time: 12:00:00, id: 010, flag: true, word: no}\n"
        "  b: [1, '1', '${LOGIN}']\n  api_token: dummy-token"
    )
    secrets = Secrets()
    options = class_options(pytest.importorskip("distributed").LocalCluster, read_profile(profile), secrets)
    expected = {
        "count": 2,
        "share": 0.5,
        "quoted": "2",
        "time": "12:00:00",
        "id": "010",
        "flag": True,
        "word": "no",
    }
    assert options == {"a": expected, "b": [1, "1", "dummy-login"], "api_token": "dummy-token"}
    assert secrets.hidden("dummy-login, dummy-token at 12:00:00") == "***, *** at 12:00:00"
    assert b"dummy-" not in pickle.dumps(choose_cluster(profile))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cluster: gateway", "Or name a Dask cluster class"),
        ("cluster: dask_gatewey.GatewayCluster", "line 1: cluster: cannot import dask_gatewey"),
        ("cluster: dask_gateway.Gateway", "Did you mean 'GatewayCluster'?"),
        ("cluster: distributed.LocalCluster", "say how many workers"),
        ("options: {a: 1}", "only a cluster class takes these"),
        ("cluster: dask_gateway.GatewayCluster\noptions: {adress: x}", "Did you mean 'address'?"),
        (KUBERNETES + "options:\n  replicas: 3", "line 4: options.replicas: unknown option 'replicas'"),
        (KUBERNETES + "options: {n_workers: two}", "expected a whole number"),
        (KUBERNETES + "options: {shutdown_on_close: false}", "the run sets this itself"),
        (KUBERNETES + "options: {image: '${NOT_SET_HERE}'}", "NOT_SET_HERE is not set"),
        (KUBERNETES + "dashboard: 8787", "serves its own dashboard"),
        (KUBERNETES + "scheduler: 127.0.0.1:1", "cannot also use a scheduler"),
        ("scheduler: gateway://127.0.0.1:1/name", "--profile gateway"),
    ],
)
def test_mistakes_are_named(written, text, message):
    with pytest.raises(UsageError, match=re.escape(message)):
        choose_cluster(written(text))


@pytest.mark.parametrize("name", ["gateway", "kubernetes"])
def test_a_shipped_profile_fits_its_librarys_signature(written, monkeypatch, name):
    # Neither class is constructed. The Gateway is not asked either, since the options left are its class's own.
    text = re.sub(r"(?m)^  # (?!image)", "  ", Path(read_profile(name).name).read_text())
    for variable in re.findall(r"\$\{(AWS_\w+)\}", text):
        monkeypatch.setenv(variable, "dummy")
    assert len(read_profile(written(text)).data["options"]) >= 2
    for found in (choose_cluster(name), choose_cluster(written(text))):
        assert found.is_named and (found.workers, found.worker_timeout) == (8, 900)


def compute(cluster, out, owner=None):
    with connect(cluster, 1, out, out, OBSERVER, owner) as mapper:
        return dict(mapper(abs, [-1]))


def calls(folder):
    return (folder / "calls").read_text().splitlines()


@pytest.mark.slow
def test_idle_workers_are_given_back_and_a_failure_to_close_is_told(written, tmp_path, until, capsys):
    cluster = choose_cluster(written(SCRIPTED + "options: {fails: close}"))
    for _ in range(2):
        assert compute(cluster, tmp_path, os.getpid()) == {-1: 1}
        until(lambda: calls(tmp_path)[-1] == "scale 0")
    end_cluster(choose_cluster(), tmp_path)  # another run's end leaves it alone
    assert calls(tmp_path) == ["start", "scale 1", "scale 0", "scale 1", "scale 0"]
    end_cluster(cluster, tmp_path)
    assert re.search(r"warning: the \S+ tcp://\S+ may still be running", capsys.readouterr().err)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "message", "expected"),
    [
        (
            "options: {fails: start, token: dummy-token}",
            "refused to start with *** at https://cloud",
            ["close early"],
        ),
        ("options: {fails: scale}", "refused to scale 1", ["scale 1", "close"]),
    ],
)
def test_a_cluster_that_fails_is_closed_and_its_secrets_are_hidden(
    written, tmp_path, capsys, settings, message, expected
):
    with pytest.raises(RunError, match=re.escape(message)):
        compute(choose_cluster(written(SCRIPTED + settings)), tmp_path)
    assert calls(tmp_path) == ["start", *expected] and "warning" not in capsys.readouterr().err
    log = (tmp_path / "logs/cluster.log").read_text()
    assert "logging in with" in log and "dummy-" not in log


@pytest.mark.slow
def test_a_start_that_goes_on_after_it_was_closed_is_closed_again(written, tmp_path):
    def interrupt():
        if (tmp_path / "calls").exists():
            raise KeyboardInterrupt

    cluster = choose_cluster(written(SCRIPTED + "options: {slow: true}"))
    observer = Observer(interrupt, OBSERVER.examine, OBSERVER.waiting)
    with pytest.raises(KeyboardInterrupt), connect(cluster, 1, tmp_path, tmp_path, observer):
        pass
    assert calls(tmp_path) == ["start", "close early", "close"]
