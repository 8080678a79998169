"""The cost of a run, and its time left. The benchmark holds the estimate against real runs; no test here is timed."""

import io
import json
import os
import re
import threading

import pytest
from rich.console import Console

from shrinkcube.cluster.dispatch import in_this_process
from shrinkcube.pipeline import progress, timing
from shrinkcube.pipeline.cost import Estimate
from shrinkcube.pipeline.plan import RunPlan
from shrinkcube.pipeline.progress import JobPace, TimeLeft
from shrinkcube.pipeline.request import Request
from shrinkcube.pipeline.session import Session
from shrinkcube.pipeline.summary import dry_run
from shrinkcube.sweep.build import build_cube
from shrinkcube.text.terminal import core_time_text

# Its functions move a clock of their own: by n seconds a fit, a millisecond an estimate, and 1,000 s at first.
PLUGIN = """
import os, time
import numpy as np
from shrinkcube import Factor, Gamma, Lifetimes, Study, estimator

life = Study(
    "life",
    factors=[Factor("n", [2, 4, 6, 100], integer=True), Factor("guess", "1(1)50")],
    law={"x": lambda n: Lifetimes(Gamma(1), n)},
    truth=lambda: 1.0,
    baseline="mle",
    guess_axis="guess",
)

def spend(seconds):
    os.environ["CLOCK"] = str(float(os.environ.get("CLOCK", 1000)) + seconds)

@life.fit
def mean(x):
    spend(len(x))
    time.sleep(float(os.environ.get("SLEEP", 0)))
    return x.mean() if "BROKEN" not in os.environ else "a word"

@estimator(life)
def mle(mean):
    return mean

@estimator(life)
def pulled(mean, guess):
    spend(np.size(mean + guess) / 1000)
    return (mean + guess) / 2
"""
FITS, CUBE = "fit/life", "sweep/life.simulated"


@pytest.fixture
def session(tmp_path, monkeypatch):
    """A session in a new results folder, with a store that all share."""

    def seconds_of(work):
        before = float(os.environ.get("CLOCK", 0))
        work()
        return float(os.environ.get("CLOCK", 0)) - before

    monkeypatch.setattr(timing, "_seconds_of", seconds_of)
    monkeypatch.setattr(timing, "_MOST_ROUNDS", 4)
    monkeypatch.setattr(timing, "LIMIT_SECONDS", 600)
    monkeypatch.setattr(os, "environ", os.environ.copy())

    def make(plugin=PLUGIN, study="life", afresh=(), **asked):
        (tmp_path / "life.py").write_text(plugin)
        config = {"plugins": "life.py", "studies": {study: {"replicates": 20} | asked}}
        (tmp_path / "config.json").write_text(json.dumps(config))
        store = str(tmp_path / "store")
        return Session(
            RunPlan(Request(tmp_path / "config.json", tmp_path / "out", store=store, afresh=afresh))
        )

    return make


def costs(session):
    return Estimate(session, session.plan.settings.asked, trial=True).jobs


def said(session):
    return dry_run(session, session.plan.settings.asked)


def build(session, name=CUBE, mapper=in_this_process):
    plan = session.plan.cubes[name]
    build_cube(plan, session.plan.location(plan), mapper)


def test_the_trial_leaves_out_first_calls_and_covers_the_grid(session):
    plan = session(replicates=50_000).plan.cubes[CUBE]
    own = plan.plans_of("pulled")[0]
    found = timing.timed(plan, [own])
    assert found.fits == {"mean": (2 + 4 + 6 + 100) * 50_000}
    # Each estimate is made once, and those of the first few thousand replicates are checked too.
    assert 1 <= found.groups[own.group] / (4 * 50 * 50_000 / 1000) < 1.5


def test_what_the_store_has_is_not_counted(session):
    def kept(*plugin, **asked):
        found = costs(session(*plugin, **asked))
        return round(found[FITS].kept, 2), round(found[CUBE].kept, 2)

    build(session())
    assert costs(session())[FITS].work < 1 and kept() == (1, 1)
    assert costs(session(replicates=80))[FITS].work == pytest.approx(112 * 60, abs=1)
    fits, cube = kept(PLUGIN + "@estimator(life)\ndef halved(mean):\n    return mean / 2\n")
    assert fits == 1 and 0.5 < cube < 1
    assert kept(PLUGIN.replace("Gamma(1)", "Gamma(2)")) == kept(afresh=("life",)) == (0, 0)


def test_finished_chunks_and_shared_cells_are_not_counted(session):
    def planned(r):
        return session(PLUGIN, "bayes_rate", methods="exact", estimators=["mle", "bayes"], grid={"r": r})

    def interrupted(function, tasks):
        yield next(in_this_process(function, tasks))
        raise KeyboardInterrupt

    name = "sweep/bayes_rate.exact"
    with pytest.raises(KeyboardInterrupt):
        build(planned(5), name, interrupted)
    assert 0.5 < costs(planned(5))[name].kept < 1
    build(planned(5), name)
    assert costs(planned([5, 6, 7, 8]))[name].kept == pytest.approx(1 / 4)


def test_a_cost_that_cannot_be_known_says_so(session, monkeypatch):
    assert "at most" in said(session(replicates=1000, precision="10%")).partition("in all")[2]
    planned = session()
    monkeypatch.setattr(timing, "LIMIT_SECONDS", 0.2)
    os.environ["SLEEP"] = "3600"
    text = said(planned)
    assert re.search("in all +unknown", text) and "the fits take over 20 core-minutes" in text


def test_a_dry_run_still_names_a_mistake_in_a_fit(session):
    os.environ["BROKEN"] = ""
    with pytest.raises(ValueError, match="returned a str as mean"):
        said(session())


def test_core_time_is_in_the_unit_that_fits():
    texts = [core_time_text(seconds) for seconds in (0.84, 62, 130, 5400, 4.567e9)]
    assert [text.replace("core-", "") for text in texts] == [
        "0.8 seconds",
        "62 seconds",
        "2.2 minutes",
        "1.5 hours",
        "1,300,000 hours",
    ]


def test_the_time_left_follows_the_pace():
    plugin = JobPace(1, on_workers=True, kept=0.5, untimed=True)
    left = TimeLeft({"first": JobPace(98), "second": JobPace(20), "plug-in": plugin})
    assert str(left) == "at least 2.0 min left"
    left.advance(298, {}, ["first"])
    assert left.seconds == 3 * 20 + 1 and left.share == 298 / 359
    # The half that an earlier run did goes by in a moment, and says nothing of the pace.
    for seconds, share in (1, 0.1), (1, 0.5), (100, 0.6), (100, 0.7):
        left.advance(seconds, {"plug-in": {"share": share}}, [])
    assert left.seconds == pytest.approx(3 * 20 + 300) and str(left) == "about 6.0 min left"


def test_each_new_link_of_the_dashboard_is_printed_once(session):
    planned, console = session(), Console(file=io.StringIO(), force_terminal=False)
    planned.scheduled, links = (
        [CUBE],
        ["http://127.0.0.1:1/[b]", "http://127.0.0.1:1/[b]", "http://127.0.0.1:2"],
    )

    class Steps(threading.Event):
        def wait(self, seconds):
            planned.files.write(".state/progress/dashboard", f"{links.pop(0)}\n".encode())
            return not links

    progress._show(planned, {CUBE: JobPace(1)}, console, Steps())
    assert console.file.getvalue().splitlines() == [
        "Dask's dashboard: http://127.0.0.1:1/[b]",
        "Dask's dashboard: http://127.0.0.1:2",
    ]
