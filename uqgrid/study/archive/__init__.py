"""The saved form of a study. Its format is described in docs/saving.md."""
