"""The cube format: write, open, verify and archive. docs/format.md specifies it."""
