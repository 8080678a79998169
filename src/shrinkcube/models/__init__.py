"""One module a study, and the few parts from which studies are built. NumPy and SciPy only."""
