"""What shrinkcube is measured against: a Numba loop, xyzpy, scipy.integrate.quad, and just writing the arrays."""

import math
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from multiprocessing import get_context

import numpy as np
import xyzpy
import zarr
from scipy.integrate import quad

MEASURES = ["rel_bias", "rel_mse", "efficiency"]


@cache
def _draws_and_baseline(r, replicates):
    s = np.random.default_rng([r, 2011]).standard_gamma(r, replicates)
    baseline = (r / s - 1) ** 2
    return s, baseline.mean(), np.empty(replicates)


def bayes_rate_simulated_cell(r, truth_ratio, c, replicates=100_000):
    """The three measures from cached draws, in place, and without the standard errors that shrinkcube also gives."""
    s, baseline, error = _draws_and_baseline(r, replicates)
    np.divide(r + c, np.add(s, (c - 1) * truth_ratio, out=error), out=error)
    error -= 1
    mse = error @ error / replicates
    return error.mean(), mse, baseline / mse


def _bayes_loop(r, tops, shifts, s, sums):
    baseline = (r / s - 1) ** 2
    sums[4] += baseline.sum()
    sums[5] += (baseline * baseline).sum()
    for cell in range(len(tops)):
        top, shift = tops[cell], shifts[cell]
        first = second = fourth = cross = 0.0
        for i in range(len(s)):
            error = top / (s[i] + shift) - 1
            loss = error * error
            first += error
            second += loss
            fourth += loss * loss
            cross += loss * baseline[i]
        sums[0, cell] += first
        sums[1, cell] += second
        sums[2, cell] += fourth
        sums[3, cell] += cross


def _bayes_by_hand(failures, truth_ratios, priors, replicates):
    import numba  # not above, or every worker of the other benchmarks would hold it too

    ratio, c = (each.ravel() for each in np.meshgrid(truth_ratios, priors, indexing="ij"))
    loop = numba.njit(_bayes_loop, fastmath={"reassoc", "contract"}, error_model="numpy")
    loop(1.0, c, ratio, np.ones(2), np.zeros((6, len(c))))
    start, found = time.perf_counter(), []
    for r in failures:
        rng, sums, tops, shifts = np.random.default_rng(r), np.zeros((6, len(c))), r + c, (c - 1) * ratio
        for done in range(0, replicates, 2048):
            loop(float(r), tops, shifts, rng.standard_gamma(r, min(2048, replicates - done)), sums)
        found.append(sums[1] / replicates)
    return time.perf_counter() - start, np.array(found)


def numba_seconds(failures, truth_ratios, priors, replicates):
    """Each core runs one fused loop over half of the laws. Importing and compiling are not timed."""
    halves = [(failures[i::2], truth_ratios, priors, replicates) for i in (0, 1)]
    (first, mse), (second, _) = in_two_processes(_bayes_by_hand, halves)
    return (first + second) / 2, mse


def _sweep(function, grid):
    start = time.perf_counter()
    found = xyzpy.combo_runner_to_ds(function, grid, MEASURES, verbosity=0)
    return time.perf_counter() - start, found


def in_two_processes(work, halves):
    with ProcessPoolExecutor(2, mp_context=get_context("spawn")) as pool:
        list(pool.map(_meet, [time.time() + 6] * 2))
        return list(pool.map(work, *zip(*halves, strict=True)))


def _meet(moment):
    """Both processes have finished their imports before either is timed."""
    time.sleep(max(moment - time.time(), 0.5))


def xyzpy_seconds_a_cell(function, grid):
    """Each core sweeps half of the sample, which beats xyzpy's own parallel mode and its message a cell."""
    name, levels = next(iter(grid.items()))
    halves = [(function, {**grid, name: levels[i::2]}) for i in (0, 1)]
    (first, sample), (second, _) = in_two_processes(_sweep, halves)
    return (first + second) / 2 / math.prod(map(len, grid.values())), sample


def _write(source, target, share):
    seconds = 0.0
    for name in MEASURES:
        stored, copy = zarr.open_array(f"{source}/{name}"), zarr.open_array(f"{target}/{name}", mode="r+")
        for index in list(np.ndindex(stored.cdata_shape))[share::2]:
            values = stored.blocks[index]
            start = time.perf_counter()
            copy.blocks[index] = values
            seconds += time.perf_counter() - start
    return seconds


def floor_seconds(source, target):
    """Two processes compress and write a cube's three large arrays with zarr; reading them is not timed."""
    for name in MEASURES:
        stored = zarr.open_array(f"{source}/{name}")
        like = {
            key: getattr(stored, key) for key in ("shape", "chunks", "dtype", "compressors", "fill_value")
        }
        zarr.create_array(f"{target}/{name}", **like)
    return sum(in_two_processes(_write, [(source, target, 0), (source, target, 1)])) / 2


def _by_quad(r, error):
    scale = math.lgamma(r)

    def mean(power):
        def integrand(s):
            return error(s) ** power * math.exp((r - 1) * math.log(s) - s - scale)

        return quad(integrand, 0, math.inf, epsabs=1e-12, epsrel=1e-9)[0]

    return mean(1), mean(2)


def bayes_rate_by_quad(r, truth_ratio, c):
    return _by_quad(r, lambda s: (r + c) / (s + (c - 1) * truth_ratio) - 1)


def bayes_reliability_by_quad(r, guess, truth_ratio, beta0):
    """The posterior mean is a ratio of two more integrals, since the paper's finite sum is not accurate."""
    truth = guess * truth_ratio

    def total(a):
        def integrand(y):
            return y**r * math.exp(-y) * (-math.expm1(-y / a)) ** (beta0 - 1)

        return quad(integrand, 0, math.inf, epsabs=0, epsrel=1e-9)[0]

    def error(s):
        a = s / -math.log(truth) + guess * (beta0 - 1) / (1 - guess) + 1
        return total(a + 1) / total(a) * (a / (a + 1)) ** (r + 1) / truth - 1

    return _by_quad(r, error)
