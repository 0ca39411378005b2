"""Grid files, with a folder per format."""

from uqgrid.grid.io._files import find_encoding, plain_lines, read_bytes

__all__ = ["find_encoding", "plain_lines", "read_bytes"]
