"""Grid files, with a folder per format."""
