"""Case files, mesh formats, results and checkpoints."""
