"""Audit a user's table of printed numbers, by the rules that the five papers are held to."""
