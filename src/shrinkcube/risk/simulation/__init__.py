"""Simulated risk: the mean of a loss over random draws, with its Monte Carlo standard error.

Start with `compute.simulated_block`. Its running sums come from NumPy (`tiled`) or, in a long simulation, from a
Numba loop (`tracing`, then `compiled`). `agreement` and `tail_index` check exact risks against draws.
`heavy_tails` warns where only the draws can show a tail.
"""
