"""Verdicts on the numbers of any printed table, such as confirmed, misprint or impossible.

Start with `verdicts`. The `papers` package applies these rules to the papers' tables, and `manuscript` to a user's.
"""
