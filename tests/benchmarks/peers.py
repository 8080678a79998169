"""What shrinkcube is measured against: xyzpy, scipy.integrate.quad, and just writing the arrays."""

import math
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import xyzpy
import zarr
from scipy.integrate import quad
from scipy.special import gammaln

COUNTS = np.arange(25.0)
LOG_FACTORIALS = gammaln(COUNTS + 1)
MEASURES = ["rel_bias", "rel_mse", "efficiency"]


def two_stage_cell(n1, n2, q1, q2, t_theta, k, guess_ratio, region):
    """One vectorised sum over the first count, and a generating function for the second."""
    mass = np.exp(COUNTS * math.log(q1) - q1 - LOG_FACTORIALS)
    expected = guess_ratio * q1
    if region == "R2":
        low, high = expected - math.sqrt(expected), expected + math.sqrt(expected)
    else:
        low, high = expected / (1 + q1**-0.5), expected / (1 - q1**-0.5) if q1 > 1 else math.inf
    stops = (low - 1e-9 <= COUNTS) & (high + 1e-9 >= COUNTS)
    stopped = np.exp(t_theta * (1 - (1 - k) * guess_ratio) - t_theta * k / q1 * COUNTS)
    first = np.exp(t_theta - t_theta * n1 / (n1 + n2) / q1 * COUNTS)
    second = t_theta * n2 / (n1 + n2) / q2
    mean, square = (
        first * math.exp(q2 * math.expm1(-second)),
        first**2 * math.exp(q2 * math.expm1(-2 * second)),
    )
    pooled = square - 2 * mean + 1
    mse = mass @ np.where(stops, (stopped - 1) ** 2, pooled)
    return mass @ np.where(stops, stopped, mean) - 1, mse, mass @ pooled / mse


def bayes_rate_simulated_cell(r, truth_ratio, c, replicates=100_000):
    """The three measures, without the standard errors that shrinkcube also gives."""
    s = np.random.default_rng([r, 2011]).standard_gamma(r, replicates)
    error, baseline = (r + c) / (s + (c - 1) * truth_ratio) - 1, r / s - 1
    return error.mean(), error @ error / replicates, baseline @ baseline / (error @ error)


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
