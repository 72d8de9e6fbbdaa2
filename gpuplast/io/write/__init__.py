"""Files out: the folder of a run, and reading back what was written there."""
