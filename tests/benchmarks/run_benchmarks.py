"""make bench: the table of docs/performance.md. Name sections as arguments to run only those.

Every ratio compares timings from this one run. Use a machine that is otherwise idle.
"""

import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd
import peers
from harness import cluster, command, config_file, first_release, fresh_run, sweep

from shrinkcube import risk_grid
from shrinkcube.cluster.dispatch import on_cluster
from shrinkcube.models.catalog import builtin
from shrinkcube.models.solver.life_tests import minimax_for, safe_for, target_of
from shrinkcube.risk.cells import resolve_levels
from shrinkcube.risk.certificate import certify
from shrinkcube.sweep.task import prepare_process

PUMPS = Path(__file__).parents[2] / "docs/examples/pumps.csv"
TWO_STAGE_CELLS = 27_148_800
BAYES_GRID = {"r": "5(1)14", "truth_ratio": "0.1(0.1)5", "c": "1.5(0.5)11"}


def row(work, value, unit, detail, *, least=None, most=None):
    target = f"≥ {least:g}{unit}" if least else f"≤ {most:g}{unit}" if most else ""
    verdict = "" if not target else "met" if (value >= least if least else value <= most) else "**missed**"
    shown = f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
    print(f"| {work} | {target} | {shown}{unit} | {verdict} | {detail} |", flush=True)


def typical(measure, times=3):
    return median(measure().seconds for _ in range(times))


def two_stage(scratch):
    sample = {"n1": [4, 6, 8, 10], "n2": [2, 12], "q1": [0.5, 2], "q2": [0.5, 2], "t_theta": [0.3, 1, 2, 3]}
    sample |= {"k": [0.1, 0.4, 0.7, 1], "guess_ratio": [i / 10 for i in range(101)], "region": ["R1", "R2"]}
    a_cell, found = peers.xyzpy_seconds_a_cell(peers.two_stage_cell, sample)
    ours = risk_grid("two_stage", "shrunken", **sample).efficiency.sel(n1=found.n1)
    np.testing.assert_allclose(found.efficiency, ours, rtol=1e-8)
    config = config_file(scratch, "two_stage", "exact")
    whole = typical(lambda: fresh_run(scratch, "--config", config, "--cubes-only"))
    peer = a_cell * TWO_STAGE_CELLS
    detail = f"{whole:.1f} s against {peer:.0f} s ({2e6 * a_cell:.0f} µs a cell and core, from 103,424 cells)"
    row("exact `two_stage`, whole command, against xyzpy", peer / whole, "×", detail, least=100)
    exact = typical(lambda: sweep(scratch, "two_stage", "exact"))
    source = scratch / "cubes/two_stage/exact.zarr/shrunken"
    floor = median(peers.floor_seconds(source, scratch / f"floor{i}") for i in range(3))
    row(
        "its sweep alone, against the floor",
        exact / floor,
        "×",
        f"{exact:.2f} s against {floor:.2f} s",
        most=2,
    )
    drawn = sweep(scratch, "two_stage", "simulated")
    row(
        "simulated `two_stage`, against the exact sweep",
        drawn.seconds / exact,
        "×",
        f"{drawn.seconds:.1f} s",
        most=10,
    )
    row("largest worker in that sweep", drawn.megabytes, " MB", "", most=500)


def simulation(scratch):
    sample = {
        "r": list(range(5, 15)),
        "truth_ratio": [0.1, 0.5, 1, 2, 3, 5],
        "c": [1.5 + i for i in range(10)],
    }
    a_cell, _ = peers.xyzpy_seconds_a_cell(peers.bayes_rate_simulated_cell, sample)
    ours = typical(lambda: sweep(scratch, "bayes_rate", "simulated", estimators="bayes", grid=BAYES_GRID))
    detail = f"{2 * ours:.2f} against {2e4 * a_cell:.1f} ns a cell, replicate and core (xyzpy from 600 cells)"
    row("simulated `bayes_rate`, 10,000 cells, against xyzpy", a_cell * 1e4 / ours, "×", detail, least=10)


def quadrature(scratch):
    prepare_process()
    reliability = {"r": "2(2)10", "guess": 0.18, "truth_ratio": "0.01(0.01)5", "beta0": "3(3)12"}
    for study, grid, by_quad, count in (
        ("bayes_rate", BAYES_GRID, peers.bayes_rate_by_quad, 500),
        ("bayes_reliability", reliability, peers.bayes_reliability_by_quad, 20),
    ):
        risk_grid(study, "mle", r=99)  # imports are not timed; the posterior's tables are
        start = time.perf_counter()
        found = risk_grid(study, "bayes", **grid)
        ours = (time.perf_counter() - start) / found.rel_mse.size
        levels = resolve_levels(builtin().study(study), grid)
        cells = list(product(*(levels[name] for name in grid)))
        chosen = np.random.default_rng(0).choice(len(cells), count, replace=False)
        start = time.perf_counter()
        theirs = np.array([by_quad(*cells[i]) for i in chosen])
        peer = (time.perf_counter() - start) / count
        apart = np.abs(theirs[:, 1] / found.rel_mse.values.ravel()[chosen] - 1).max()
        assert apart < 1e-8
        detail = f"{1e6 * ours:.1f} against {1e6 * peer:,.0f} µs a cell (quad from {count}); they agree to {apart:.0e}"
        row(f"exact `{study}`, one core, against quad", peer / ours, "×", detail, least=50)


def bayes_sweep(scratch, workers=2, replicates=100_000):
    grid = {**BAYES_GRID, "r": "5(1)44"}
    return sweep(
        scratch, "bayes_rate", "simulated", workers, estimators="bayes", grid=grid, replicates=replicates
    )


def scaling(scratch):
    small, large = bayes_sweep(scratch, replicates=90_000), bayes_sweep(scratch, replicates=900_000)
    alone = bayes_sweep(scratch, 1, 900_000)
    detail = f"{alone.seconds:.1f} s, then {large.seconds:.1f} s"
    row("two workers against one", alone.seconds / large.seconds, "×", detail, least=1.8)
    pairs = {"replicates": (small, large)}
    pairs["cells"] = tuple(
        sweep(scratch, "two_stage", "exact", grid={"t_theta": levels})
        for levels in ("0.2(0.2)2.8", "0.02(0.02)2.8")
    )
    for what, (first, second) in pairs.items():
        detail = f"{first.seconds:.1f} s, then {second.seconds:.1f} s"
        row(f"ten times the {what}: time", second.seconds / first.seconds, "×", detail, most=11)
        detail = f"{first.megabytes:.0f} MB, then {second.megabytes:.0f} MB"
        row(
            f"ten times the {what}: a worker's memory",
            second.megabytes / first.megabytes,
            "×",
            detail,
            most=1.2,
        )
    with cluster(2) as client:
        start = time.perf_counter()
        count = sum(1 for _ in on_cluster(client, lambda: 200)(abs, range(3000)))
        row("empty tasks through the driver", count / (time.perf_counter() - start), " a second", "")


def commands(scratch):
    row("`shrinkcube --help`", typical(lambda: command("--help"), 5), " s", "", most=0.3)
    cell = ("risk", "pretest", "plugin", "r=4", "alpha=0.25", "guess_ratio=1.1")
    row("`shrinkcube risk`, one cell", typical(lambda: command(*cell), 5), " s", "", most=1)
    for preset, most in (("quick", 45), ("papers", 180)):
        cost = fresh_run(scratch, "--preset", preset)
        row(
            f"the `{preset}` preset",
            cost.seconds,
            " s",
            f"largest process {cost.megabytes:.0f} MB",
            most=most,
        )


def solutions(scratch):
    prepare_process()
    seconds = {}
    for quantity, r in product(("mean", "rate", "reliability"), (3, 10, 100, 1000)):
        target = target_of(quantity, r, 0.9)
        problems = {f"F = {each}": partial(minimax_for, target, *target.span(each)) for each in (1.1, 2, 10)}
        problems |= {f"G = {each}": partial(safe_for, target, each) for each in (0.5, 0.8, 1)}
        for name, solve in problems.items():
            start = time.perf_counter()
            certify(solve())
            seconds[f"{quantity}, r = {r:,}, {name}"] = time.perf_counter() - start
    slowest = max(seconds, key=seconds.get)
    detail = f"{slowest}; the median is {median(seconds.values()):.2f} s"
    row(f"the slowest of {len(seconds)} certified solutions", seconds[slowest], " s", detail, most=1)


def estimates(scratch):
    release = first_release(scratch)
    lives = np.random.default_rng(0).exponential(1000, 1_000_000).round(1) + 0.1
    log = pd.DataFrame({"hours": lives.clip(max=1500), "state": np.where(lives < 1500, "failed", "running")})
    log.to_csv(scratch / "million.csv", index=False)
    log.to_excel(scratch / "million.xlsx", index=False)
    for name, path, flags in [
        ("a mean", PUMPS, "--guess-mean 1000 --within 1.5"),
        ("a rate", PUMPS, "--guess-rate 0.001"),
        ("a reliability", PUMPS, "--guess-reliability 0.7 --at 400"),
        ("a shape", PUMPS, "--guess-shape 0.8 1.5"),
        ("a million rows of CSV", scratch / "million.csv", "--guess-mean 900"),
        ("a million rows of a workbook", scratch / "million.xlsx", "--guess-mean 900"),
    ]:
        run = partial(command, "estimate", path, *flags.split())
        now, before = map(
            median, zip(*[(run().seconds, run(env=release).seconds) for _ in range(5)], strict=True)
        )
        detail = f"{now:.2f} s against {before:.2f} s"
        row(f"`estimate`, {name}, against the first release", now / before, "×", detail, most=1.5)


def verdicts(scratch):
    """The counts of docs/methods.md. They are not timings, so they run only when named."""
    sys.path.append(str(Path(__file__).parents[1] / "risk"))
    from random_studies import outcome

    for method, replicates in (("exact", None), ("simulated", 1000)):
        with ProcessPoolExecutor() as pool:
            found = list(pool.map(partial(outcome, replicates=replicates), range(5000), chunksize=10))
        counts = Counter(kind for kind, _ in found)
        wrong = [why for kind, why in found if kind in ("wrong", "unbounded")]
        detail = ", ".join(f"{count:,} {kind}" for kind, count in counts.most_common())
        row(f"5,000 random studies, {method}: refused", counts["refused"] / 50, " %", detail, most=3)
        if wrong:
            sys.exit("\n".join(wrong))


SECTIONS = {
    each.__name__: each
    for each in (two_stage, simulation, quadrature, scaling, commands, solutions, estimates)
}

if __name__ == "__main__":
    print("| work | target | measured | | from |\n| --- | --- | --- | --- | --- |")
    for name in sys.argv[1:] or SECTIONS:
        with tempfile.TemporaryDirectory() as folder:
            {**SECTIONS, "verdicts": verdicts}[name](Path(folder))
