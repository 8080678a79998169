"""make bench: the figures of docs/performance.md, each beside its target.

Name sections as arguments to run only those. A release that is compared with is taken from git
and runs on the same libraries.

Every ratio compares timings from this one run. Use a machine that is otherwise idle.
"""

import math
import re
import runpy
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path
from statistics import median
from unittest.mock import patch

import numpy as np
import pandas as pd
import peers
import zarr
from explorer_visit import visit_explorer
from harness import Cost, chunks_a_second, command, config_file, drivers, estimate, fresh_run, release, sweep

from shrinkcube import open_fits, risk_grid
from shrinkcube.catalog import builtin
from shrinkcube.optimal.life_tests import minimax_for, safe_for, target_of
from shrinkcube.risk.certificate import certify
from shrinkcube.risk.grid import resolve_levels
from shrinkcube.sweep.task import prepare_process

HERE = Path(__file__).parent
DOCS = Path(__file__).parents[2] / "docs"
PUMPS = DOCS / "examples/pumps.csv"
BAYES_GRID = {"r": "5(1)14", "truth_ratio": "0.1(0.1)5", "c": "1.5(0.5)11"}
BRANCH = """
import numpy as np
from shrinkcube import estimator

@estimator("bayes_rate")
def branch(mle, guess, k):
    return np.where((mle > guess / 2) & (mle < 2 * guess), k * mle + (1 - k) * guess, mle)
"""


def row(work, value, unit, detail, *, least=None, most=None):
    target = ", ".join(f"{sign} {limit:g}{unit}" for sign, limit in (("≥", least), ("≤", most)) if limit)
    verdict = "" if not target else "met" if (least or 0) <= value <= (most or math.inf) else "**missed**"
    shown = f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
    print(f"| {work} | {target} | {shown}{unit} | {verdict} | {detail} |", flush=True)


def typical(measure, times=3):
    return median(measure().seconds for _ in range(times))


def alternately(*measures, times=3):
    """The median seconds of each, timed in turn so that a slow spell of the machine falls on all."""
    return [
        median(each)
        for each in zip(*([measure().seconds for measure in measures] for _ in range(times)), strict=True)
    ]


def two_stage(scratch):
    config = config_file(scratch, "two_stage", "exact")
    script = partial(command, scratch / "peer", program=[Path(__file__).with_name("two_stage_on_dask.py")])
    whole, peer = alternately(lambda: fresh_run(scratch, "--config", config, "--cubes-only"), script)
    ours, theirs = (
        zarr.open_array(scratch / f"{at}/efficiency")
        for at in ("out/cubes/two_stage/exact.zarr/shrunken", "peer")
    )
    np.testing.assert_allclose(theirs[1, 2], ours[1, 2], rtol=1e-8)
    detail = f"{whole:.1f} s against {peer:.1f} s"
    row("exact `two_stage`, whole command, against a script on Dask", whole / peer, "×", detail, most=1)
    cell = {name: each.levels[-1] for name, each in builtin().study("two_stage").factors.items()}
    config = config_file(scratch, "two_stage", "exact", grid=cell)
    fixed, peer = alternately(lambda: fresh_run(scratch, "--config", config, "--cubes-only"), script)
    detail = f"{fixed:.1f} s against {peer:.1f} s"
    row("the same command for one cell, against that script for all", fixed / peer, "×", detail)
    exact = typical(lambda: sweep(scratch, "two_stage", "exact"))
    source = scratch / "cubes/two_stage/exact.zarr/shrunken"
    floor = median(peers.floor_seconds(source, scratch / f"floor{i}") for i in range(3))
    row(
        "its sweep alone, against the floor",
        exact / floor,
        "×",
        f"{exact:.2f} s against {floor:.2f} s",
        most=1.3,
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


def less_fixed_cost(scratch, study, fewest, more, **settings):
    """The seconds that `more` replicates add to a sweep which is just long enough to be compiled."""
    runs = (
        partial(sweep, scratch, study, "simulated", replicates=count, **settings)
        for count in (fewest, fewest + more)
    )
    short, long = alternately(*runs)
    return long - short, long


def simulation(scratch):
    levels = resolve_levels(builtin().study("bayes_rate"), BAYES_GRID)
    grid = [list(levels[name]) for name in BAYES_GRID]
    ours, whole = less_fixed_cost(
        scratch, "bayes_rate", 100_000, 2_000_000, estimators="bayes", grid=BAYES_GRID
    )
    timings, found = zip(*(peers.numba_seconds(*grid, 2_000_000) for _ in range(3)), strict=True)
    exact = risk_grid("bayes_rate", "bayes", **BAYES_GRID).rel_mse.values[::2]
    np.testing.assert_allclose(found[0].ravel(), exact.ravel(), rtol=0.05)
    loop = median(timings)
    detail = f"{ours / 10:.2f} against {loop / 10:.2f} ns a cell, replicate and core; {whole:.1f} s with the fixed cost"
    row("simulated `bayes_rate`, against a dedicated Numba loop", ours / loop, "×", detail, most=1.5)
    sample = {"r": grid[0], "truth_ratio": grid[1], "c": grid[2]}
    peer = peers.xyzpy_seconds_a_cell(peers.bayes_rate_simulated_cell, sample)[0] * 1e4 * 20
    detail = f"against {peer / 10:.2f} ns"
    row("the same, ahead of xyzpy with cached draws", peer / ours, "×", detail, least=4)

    (scratch / "branch.py").write_text(BRANCH)
    branch = {"plugins": ["branch.py"], "estimators": "branch", "grid": BAYES_GRID | {"k": "0.05(0.05)1"}}
    for work, study, settings, fewest, more in (
        ("a plug-in with a branch", "bayes_rate", branch, 100_000, 1_000_000),
        ("`weibull_shape`", "weibull_shape", {}, 130_000, 1_000_000),
    ):
        ours = less_fixed_cost(scratch, study, fewest, more, **settings)[0]
        with patch("shrinkcube.risk.simulation.compiled.LEAST_WORK", math.inf):
            short, long = (
                sweep(scratch, study, "simulated", replicates=n, **settings).seconds
                for n in (10_000, 260_000)
            )
        peer = (long - short) * more / 250_000
        row(
            f"{work}, ahead of the NumPy route",
            peer / ours,
            "×",
            f"{ours:.1f} against {peer:.1f} s a million replicates",
            least=3,
        )


def one_cell(scratch):
    cell = {"estimators": "bayes", "replicates": 10**9, "grid": {"r": 6, "truth_ratio": 1, "c": 3}}
    one, two = (sweep(scratch, "bayes_rate", "simulated", workers, **cell).seconds for workers in (1, 2))
    row(
        "one cell of 10⁹ replicates, two workers against one",
        one / two,
        "×",
        f"{one:.1f} s, then {two:.1f} s",
        least=1.8,
    )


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


def bayes_sweep(scratch, replicates):
    grid = {**BAYES_GRID, "r": "5(1)44"}
    return sweep(scratch, "bayes_rate", "simulated", estimators="bayes", grid=grid, replicates=replicates)


def scaling(scratch):
    small, large = bayes_sweep(scratch, replicates=200_000), bayes_sweep(scratch, replicates=2_000_000)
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
    row("largest worker with a compiled loop", large.megabytes, " MB", "", most=500)
    count, rate = chunks_a_second(scratch)
    row("chunks through the driver", rate, " a second", f"{count:,} chunks", least=1000)


def later_steps(scratch):
    small, large = (drivers(scratch, levels) for levels in ("0.3(0.1)3", "0.21(0.01)3"))
    for step, first in small.items():
        then = large[step]
        detail = f"{first.megabytes:.0f} MB, then {then.megabytes:.0f} MB; "
        detail += f"{first.seconds:.0f} s, then {then.seconds:.0f} s"
        row(
            f"ten times the `papers` grid: the driver's memory in {step}",
            then.megabytes / first.megabytes,
            "×",
            detail,
            most=1.2,
        )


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
    run = partial(fresh_run, scratch, "--preset", "papers")
    releases = {"7cf505d": 1.25, "d4e4617": 1.05}
    now, *earlier = alternately(run, *(partial(run, env=release(scratch, commit)) for commit in releases))
    for (commit, most), before in zip(releases.items(), earlier, strict=True):
        row(
            f"the same, against release {commit}",
            now / before,
            "×",
            f"{now:.1f} s against {before:.1f} s",
            most=most,
        )


def foreseen(scratch, name, *arguments):
    """Hold a dry run's estimates against the run."""
    (seconds, megabytes, own), real = estimate(scratch, *arguments), fresh_run(scratch, *arguments)
    detail = f"{seconds:,.0f} against {real.core_seconds:,.0f} core-seconds; the dry run took {own:.1f}"
    row(f"{name}: estimated core time", seconds / real.core_seconds, "×", detail, least=0.5, most=2)
    detail = f"{megabytes:.0f} against {real.worker_megabytes:.0f} MB"
    row("the same: a worker's memory", megabytes / real.worker_megabytes, "×", detail, least=0.5, most=2)


def costs(scratch):
    for preset in ("quick", "papers"):
        foreseen(scratch, f"the `{preset}` preset", "--preset", preset)
    for name, text in re.findall(r'(?s)```\w+ title="(.*?)"\n(.*?)```', (DOCS / "tutorial.md").read_text()):
        (scratch / name).write_text(text)
    foreseen(scratch, "the tutorial", "--config", scratch / "study.yaml")
    foreseen(scratch, "the paper's tutorial", "--config", DOCS / "examples/paper.yaml")
    config = config_file(scratch, "jackknife", "simulated", [str(HERE / "jackknife.py")], replicates=2000)
    foreseen(scratch, "a costly plug-in", "--config", config)


def cost_of_full(scratch):
    """About twenty core-minutes, and 5 GB."""
    foreseen(scratch, "the `full` preset", "--preset", "full")


def slow_fits(scratch):
    """About two minutes of SciPy's Weibull fit on two cores."""
    plugin, pool = scratch / "weibull.py", partial(command, program=[HERE / "fits_on_a_pool.py"])
    plugin.write_text((HERE / "scipy_fits.py").read_text())
    count = round(
        120 * 3000 / (pool(3300, scratch / "peer.npy").seconds - pool(300, scratch / "peer.npy").seconds), -3
    )

    def run(replicates, action=fresh_run):
        config = config_file(scratch, "weibull", "simulated", [str(plugin)], replicates=int(replicates))
        return action(scratch, "--config", config)

    tenth = run(count / 10)
    peer, whole = pool(int(count), scratch / "peer.npy"), run(count)
    np.testing.assert_allclose(open_fits(scratch / "out").shape_fit, np.load(scratch / "peer.npy"), rtol=1e-6)
    detail = f"{count:,.0f} fits, with figures and report: {whole.seconds:.0f} s against {peer.seconds:.0f} s"
    row(
        "`weibull_min.fit`, whole command, against a pool",
        whole.seconds / peer.seconds,
        "×",
        detail,
        most=1.15,
    )
    for flags, name in ([], "halved"), (["--cubes-only"], "quartered"):
        with plugin.open("a") as file:
            file.write(
                f"\n@estimator(weibull)\ndef {name}(mle, guess):\n    return (mle + guess) / {len(name)}\n"
            )
        added = run(
            count,
            lambda _, *words, flags=flags: command(
                "run", *words, *flags, "--workers", 2, "--out", scratch / "out"
            ),
        )
        work = " ".join(["adding an estimator, against the first run", *flags])
        row(work, added.seconds / whole.seconds, "×", f"{added.seconds:.1f} s", most=0.1)
    detail = f"{tenth.seconds:.0f} s, then {whole.seconds:.0f} s"
    row("ten times the fitted replicates: time", whole.seconds / tenth.seconds, "×", detail, most=11)
    detail = f"{tenth.megabytes:.0f} MB, then {whole.megabytes:.0f} MB"
    row("the same: the largest process", whole.megabytes / tenth.megabytes, "×", detail, most=1.2)


def vectorised_fits(scratch):
    plugin, replicates = HERE / "newton_fits.py", 500_000
    module = runpy.run_path(str(plugin))

    def timed(work):
        start = time.perf_counter()
        work()
        return Cost(time.perf_counter() - start)

    def in_memory(seeds=iter(range(99))):  # noqa: B008
        seed = next(seeds)  # so that nothing is remembered from the last timing
        return [
            risk_grid(module["weibull"], name, replicates=replicates, seed=seed)
            for name in module["ESTIMATORS"]
        ]

    prepare_process()
    plain = partial(module["one_pass"], replicates)
    np.testing.assert_allclose(
        in_memory()[1].rel_mse.values.ravel(), plain()["shrunken", "rel_mse"], rtol=0.03
    )
    stored = partial(sweep, scratch, "weibull", "simulated", 1, plugins=[str(plugin)])
    ours, swept, peer = alternately(
        partial(timed, in_memory), partial(stored, replicates=replicates), partial(timed, plain)
    )
    for way, seconds in ("`risk_grid`", ours), ("a sweep on one worker", swept):
        detail = f"{seconds:.1f} s against {peer:.1f} s"
        row(
            f"the vectorised Weibull MLE by {way}, against one pass of NumPy",
            seconds / peer,
            "×",
            detail,
            most=1.25,
        )
    small, large = stored(replicates=replicates), stored(replicates=10 * replicates)
    detail = f"{small.seconds:.1f} s, then {large.seconds:.1f} s"
    row("ten times its replicates: time", large.seconds / small.seconds, "×", detail, most=11)
    detail = f"{small.megabytes:.0f} MB, then {large.megabytes:.0f} MB"
    row("the same: the worker's memory", large.megabytes / small.megabytes, "×", detail, most=1.2)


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
    first = release(scratch)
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
        now, before = alternately(run, partial(run, env=first), times=5)
        detail = f"{now:.2f} s against {before:.2f} s"
        row(f"`estimate`, {name}, against the first release", now / before, "×", detail, most=1.5)


def field_data(scratch):
    rng = np.random.default_rng(0)
    lives, ages = rng.exponential(1000, 2000), rng.lognormal(5, 1, 2000)
    for name, limits, units in ("type_i", 300, 60), ("ages", ages, 2000):
        log = pd.DataFrame({"hours": np.minimum(lives, limits), "state": np.where(lives < limits, "F", "S")})
        log[:units].to_csv(scratch / f"{name}.csv", index=False)
    (scratch / "exposure.csv").write_text("Hours,Failures\n20000,23\n")
    usual = partial(command, "estimate", PUMPS)
    for name, flags in ("exposure", "--layout exposures"), ("type_i", ""), ("ages", ""):
        for guess in "--guess-mean 900", "--guess-rate 0.001", "--guess-reliability 0.9 --at 100":
            words = f"{flags} {guess} --within 2".split()
            advice, plain = alternately(partial(command, "estimate", scratch / f"{name}.csv", *words), usual)
            detail = f"{advice / plain:.1f} times the {plain:.2f} s of an answer without a guess"
            row(f"`estimate`, {name}, {guess.split()[0]}", advice, " s", detail, most=3)


def explorer(scratch):
    fresh_run(scratch, "--config", config_file(scratch, "two_stage", ["exact", "simulated"]), "--cubes-only")
    visits, plots = [], []
    for _ in range(3):
        visits.append(visit_explorer(scratch / "out"))
        plots.append(command("plot", scratch / "out", "--to", scratch / "a.png").seconds)
    first, search, busy, worst, curves, heat_map, memory = map(median, zip(*visits, strict=True))
    plot = median(plots)
    detail = f"{first / plot:.1f} times the {plot:.1f} s of one `plot` command"
    row("the explorer on `two_stage`: from the command to the first view", first, " s", detail, most=5)
    for name, seconds in ("curves", curves), ("a heat map", heat_map):
        detail = f"{plot / seconds:.0f} times as fast as a `plot` command"
        row(f"the explorer: a slider's answer, for {name}", 1000 * seconds, " ms", detail, most=300)
    row("the explorer: its server's memory", memory, " MB", "", most=500)
    row("the explorer: from the first view to the cube's worst and best cells", search, " s", "", most=5)
    row("the explorer: the worst curves over all other factors", worst, " s", "", most=5)
    row("the explorer: a menu's answer while the whole cube is read", 1000 * busy, " ms", "")
    table = ("table", scratch / "out", "--measure", "efficiency", "--worst-over", "rest")
    store = str(scratch / "out/cubes/two_stage/exact.zarr")
    array = f"xarray.open_zarr({store!r}, group='shrunken').efficiency.sel(region='R2')"
    whole = partial(command, *table)
    dask = partial(command, program=("-c", f"import dask, xarray; dask.compute({array}.argmin(...))"))
    ours, theirs = alternately(whole, dask)
    detail = f"{ours:.1f} s, against {theirs:.1f} s"
    row("`table --worst-over rest` ÷ xarray's `argmin` on Dask threads", ours / theirs, "", detail)
    large, small = whole().megabytes, command(*table, "n1=4,6", "--worst-over", "n1").megabytes
    row("its memory ÷ that for two levels of `n1`", large / small, "", f"{large:.0f} MB", most=1.25)


def verdicts(scratch):
    """The counts of docs/methods.md. They are not timings, so they run only when named."""
    sys.path.append(str(Path(__file__).parents[1] / "support"))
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


def tail_warnings(scratch):
    """Likewise."""
    sys.path.append(str(Path(__file__).parents[1] / "support"))
    from sample_studies import is_warned_of

    with ProcessPoolExecutor() as pool:
        false, found = (
            sum(pool.map(partial(is_warned_of, finite=x), range(1000), chunksize=20)) for x in (True, False)
        )
    row("1,000 sample studies of finite risk: false alarms", false / 10, " %", f"{false} warnings", most=2)
    row("1,000 of infinite risk: missed", 100 - found / 10, " %", f"{found:,} warnings")


SECTIONS = {
    each.__name__: each
    for each in (
        two_stage,
        simulation,
        one_cell,
        quadrature,
        scaling,
        later_steps,
        commands,
        costs,
        cost_of_full,
        slow_fits,
        vectorised_fits,
        solutions,
        estimates,
        field_data,
        explorer,
    )
}

if __name__ == "__main__":
    print("| work | target | measured | | from |\n| --- | --- | --- | --- | --- |")
    for name in sys.argv[1:] or SECTIONS:
        with tempfile.TemporaryDirectory() as folder:
            {**SECTIONS, "verdicts": verdicts, "tail_warnings": tail_warnings}[name](Path(folder))
