"""Estimates from a user's own failure times, and whether shrinking them is worth it."""
