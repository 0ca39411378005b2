"""Grid files, with a folder per format. A reader gives the plain fields of a Grid."""

from uqgrid.grid.io._files import find_encoding, plain_lines, read_bytes, read_text

__all__ = ["find_encoding", "plain_lines", "read_bytes", "read_text"]
