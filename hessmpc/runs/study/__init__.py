"""A batch of runs: every combination of a study file's swept values."""
