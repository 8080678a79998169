"""The fits of scipy_fits.py on a pool of two processes: fits_on_a_pool.py REPLICATES FILE.npy."""

import hashlib
import multiprocessing
import sys

import numpy as np
from scipy import stats


def shape_fit(x):
    return stats.weibull_min.fit(x, floc=0)[0]


if __name__ == "__main__":
    count, entropy = int(sys.argv[1]), int.from_bytes(hashlib.sha256(b"2011|weibull|x").digest())
    streams = (np.random.SeedSequence(entropy, spawn_key=(block,)) for block in range(count // 4096 + 1))
    gaps = np.concatenate([np.random.default_rng(each).standard_exponential((4096, 20)) for each in streams])
    samples = np.sqrt(np.cumsum(gaps[:count] / np.arange(20, 0, -1), axis=1))
    with multiprocessing.get_context("fork").Pool(2) as pool:
        np.save(sys.argv[2], pool.map(shape_fit, samples, chunksize=50))
