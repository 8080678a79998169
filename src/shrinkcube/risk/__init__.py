"""Exact and simulated risk of a block of cells, for any study. NumPy and SciPy, and Numba for long simulations."""
