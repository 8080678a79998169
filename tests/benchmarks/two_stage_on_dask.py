"""A peer: the exact two-stage cube from NumPy blocks on Dask's threads, written to Zarr with shrinkcube's codecs.

Usage: python two_stage_on_dask.py STORE
"""

import sys
from itertools import product

import dask
import numpy as np
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec

N1, N2, Q = np.arange(4.0, 13, 2), np.arange(2.0, 13, 2), np.arange(1, 5) / 2
T, K, RATIO = np.arange(3, 31) / 10, np.arange(1, 11) / 10, np.arange(101) / 10
COUNTS = np.arange(25.0)
LOG_FACTORIALS = np.r_[0, np.cumsum(np.log(COUNTS[1:]))]
SHAPE = (len(N1), len(N2), len(Q), len(Q), len(T), len(K), len(RATIO), 2)


def block(arrays, first, second):
    """All the cells of one law. Each branch's sum over the first count spans only its own factors."""
    q1, q2 = Q[first], Q[second]
    mass = np.exp(COUNTS * np.log(q1) - q1 - LOG_FACTORIALS)
    expected = RATIO[:, None, None] * q1
    width = np.concatenate(np.broadcast_arrays(COUNTS / np.sqrt(q1), np.sqrt(expected)), axis=1) + 1e-9
    stops = (expected - COUNTS <= width) & ((COUNTS - expected <= width) | [[q1 <= 1], [False]])
    t, share = T[:, None], (N1[:, None] / (N1[:, None] + N2))[..., None, None]
    start, rest = np.exp(t - t * share / q1 * COUNTS), t * (1 - share) / q2
    mean, square = start * np.exp(q2 * np.expm1(-rest)), start**2 * np.exp(q2 * np.expm1(-2 * rest))
    pooled = mean - 1, square - 2 * mean + 1
    t, k = T[:, None, None, None], K[:, None, None]
    error = np.expm1(t * (1 - k * COUNTS / q1 - (1 - k) * RATIO[:, None]))
    bias, mse = (
        np.tensordot(continued, mass * ~stops, (-1, -1))[:, :, :, None]
        + np.vecdot(stopped[..., None, :], mass * stops)
        for continued, stopped in zip(pooled, (error, error**2), strict=True)
    )
    efficiency = (pooled[1] @ mass)[..., None, None, None] / mse
    for array, values in zip(arrays, (bias, mse, efficiency), strict=True):
        array[:, :, first, second] = values


if __name__ == "__main__":
    codecs = [BloscCodec(cname="lz4", clevel=5, shuffle="shuffle"), Crc32cCodec()]
    options = {
        "shape": SHAPE,
        "chunks": (1, SHAPE[1], 1, 1, *SHAPE[4:]),
        "dtype": "f8",
        "compressors": codecs,
    }
    arrays = [
        zarr.create_array(f"{sys.argv[1]}/{name}", overwrite=True, **options)
        for name in ("rel_bias", "rel_mse", "efficiency")
    ]
    laws = product(range(len(Q)), repeat=2)
    dask.compute(*(dask.delayed(block)(arrays, *law) for law in laws), scheduler="threads", num_workers=2)
