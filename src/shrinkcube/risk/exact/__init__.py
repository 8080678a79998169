"""Exact risk: the mean of a loss by a closed form, a sum or a quadrature, with an estimate of its error.

Start with `compute.exact_block`. `expectation` takes the mean over independent statistics, by `quadrature` and,
where that does not converge, by `tail_integral`. `mixture` handles a statistic whose law depends on another.
"""
