"""`estimate` and `plan`: estimates from a user's own failure times, and whether shrinking them is worth it.

Start with `answer`, which passes the data through `reading`, `fits`, `advice` and `output`. `planning` has `plan`.
"""
