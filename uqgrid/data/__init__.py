"""Bundled grids. CREDITS.md names their sources and licence."""
