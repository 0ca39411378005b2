"""Running an analysis: its batches, tasks, progress, workers and journal."""
