"""The sampling laws of statistics: distributions, and whole samples of lifetimes.

Start with `base`, which says what a law must offer, and then `standard` for the gamma, normal, Poisson and
binomial laws. `from_scipy` wraps SciPy's distributions, by way of `densities`. `sampled` and `lifetimes` can only
be drawn from. `time_on_test` and `weibull_constants` serve the time-censored and Weibull studies.
"""
