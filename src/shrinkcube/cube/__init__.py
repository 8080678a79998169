"""Storage: the cube format, stores and their locks, and opening a run or an archive. See docs/format.md.

Start with `runs`, which opens results, and then `stored`, which reads one cube. `staging` publishes a new one.
"""
