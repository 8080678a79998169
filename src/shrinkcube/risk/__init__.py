"""The bias, risk and efficiency of an estimator over a block of cells, for any study.

Start with `grid.compute_groups`. It splits an estimator's variables into `groups`, each the mean of one of the
`measures`. `block` walks a group's cells one law at a time, and `exact` or `simulation` takes the mean, once
`moments` has decided whether it is finite. `streams` gives the random draws, and `replay` draws single ones
again. `diagnostics` reports faults in a user's function. `solution` and `certificate` check the rules of `optimal`.
"""
