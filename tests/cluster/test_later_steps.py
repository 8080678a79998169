"""The claims and `verify --recompute`, on real workers."""

import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from shrinkcube.archive.recompute import RecomputeLimits, recompute
from shrinkcube.archive.time_limit import Expired, processor_limit
from shrinkcube.bundled import bundled
from shrinkcube.cluster.dispatch import in_this_process, on_cluster
from shrinkcube.cluster.local import local_client
from shrinkcube.cube.runs import open_run
from shrinkcube.errors import RunError
from shrinkcube.papers.claims import check_claims, claims_of
from shrinkcube.papers.cubes import Cubes
from shrinkcube.pipeline.plan import RunPlan
from shrinkcube.pipeline.request import Request
from shrinkcube.studies import PAPER_STUDIES
from shrinkcube.sweep.fingerprint import worker_code


@pytest.fixture(scope="module")
def workers(tmp_path_factory):
    worker_code()
    with local_client(2, tmp_path_factory.mktemp("workers")) as client:
        yield on_cluster(client, lambda: 6)


@pytest.mark.slow
@pytest.mark.parametrize("paper", PAPER_STUDIES)
def test_claims_have_the_same_outcomes_on_workers(quick_run, workers, paper):
    claims, cubes = claims_of(paper), Cubes(open_run(quick_run))
    here = check_claims(claims, cubes, 4000)
    assert any(each.cells for each in here)
    assert check_claims(claims, cubes, 4000, workers, worker_code()) == here


@pytest.mark.slow
def test_the_order_in_which_slabs_end_changes_no_outcome(quick_run):
    def backwards(function, tasks):
        return in_this_process(function, reversed(list(tasks)))

    claims, cubes = claims_of("bayes"), Cubes(open_run(quick_run))
    assert check_claims(claims, cubes, 20, backwards) == check_claims(claims, cubes, 20)


def test_a_worker_with_other_code_judges_no_claim(quick_run, workers):
    other = replace(worker_code(), digest="other")
    with pytest.raises(RunError, match="a worker runs other versions"):
        check_claims(claims_of("bayes"), Cubes(open_run(quick_run)), mapper=workers, code=other)


def test_workers_go_to_the_jobs_that_would_hold_up_the_run(tmp_path):
    def with_workers(**flags):
        jobs = RunPlan(Request(bundled("config") / "config.yaml", tmp_path, **flags)).jobs
        return {name for name, job in jobs.items() if job.on_workers}

    assert with_workers(workers=2) == {"sweep/two_stage.simulated"}
    many = with_workers(workers=16)
    assert {
        "sweep/two_stage.exact",
        "check/two_stage",
        "paper/two_stage",
    } <= many and "paper/bayes" not in many
    assert {"sweep/bayes_rate.exact", "paper/two_stage"} <= with_workers(scheduler="127.0.0.1:1")


def test_recomputing_gives_the_same_proof_on_workers(quick_run, workers):
    run = open_run(quick_run)
    cubes = [run.stored("bayes_rate", method) for method in ("exact", "simulated")]
    here, there = (
        recompute(cubes, 5, 1, RecomputeLimits(False, 120), lambda _, x=x: x)
        for x in (in_this_process, workers)
    )
    assert here == there and there.chunks == 5 and there.values and not there.failures


def test_the_time_limit_holds_outside_the_main_thread_and_counts_no_waiting():
    def work(step, steps):
        with processor_limit(0.05):
            for _ in range(steps):
                step()
        return "ended"

    with ThreadPoolExecutor(1) as pool:
        with pytest.raises(Expired):
            pool.submit(work, lambda: None, 10**10).result()
        assert pool.submit(work, lambda: time.sleep(0.1), 3).result() == "ended"
