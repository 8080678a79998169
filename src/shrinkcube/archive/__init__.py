"""Archives: write, verify, repair, compare and export results. docs/format.md specifies the file.

Start with `writing`, which packs a run into one zip file, and then `verify`. `cube.archived` opens an archive.
"""
