"""The bias, risk and efficiency of an estimator over a block of cells, for any study.

Start with `grid.compute_block`. It computes one of the `groups` of an estimator's variables: the mean of one of the
`measures`. `block` walks a group's cells one law at a time, and `exact` or `simulation` takes the mean, once
`moments` has decided whether it is finite. `streams` gives the random draws.
`diagnostics` reports faults in a user's function. `solution` and `certificate` check the rules of `optimal`.
"""
