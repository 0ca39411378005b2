"""Models and options set side by side."""
