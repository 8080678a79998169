"""Archives: write, read, verify, repair, compare and export results. docs/format.md specifies the file."""
