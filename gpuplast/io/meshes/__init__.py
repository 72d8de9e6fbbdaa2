"""The readers of mesh formats."""
