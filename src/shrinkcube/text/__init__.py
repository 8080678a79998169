"""Plain text, in and out: reading files as people save them, and writing for the terminal and for JSON.

Start with `lines`, which turns a file into lines of text. `fields` splits those, and `numbers` reads a field.
"""
