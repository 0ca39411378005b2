"""What every package builds on: arrays, errors, frozen objects, safe writes and threads."""
