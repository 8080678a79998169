"""Read life data from a file, a data frame or sequences. An ambiguous table is refused, with the flags to settle it.

Start with `load`.
"""
