"""Fit each sample once, so that the engine in `risk` can read the results as statistics.

Start with `schedule`, which takes the fits of a `plan` in turn, finds what earlier work still holds, and hands out
the rest as `task`s. A task supervises the `calls` of the user's function. `reading` gives the engine the results.
`memory` does all this for `risk_grid`, and `sweep.fit_store` for a run.

A *piece* is some consecutive replicates of one fit in one cell. A fit's *recipe* is a hash of the user's code and
libraries. A replicate is reused if it has the same recipe, and the same checksum of the arguments that it was given.
"""
