"""Storage: the cube format, stores and their locks, and opening a run or an archive. See docs/format.md."""
