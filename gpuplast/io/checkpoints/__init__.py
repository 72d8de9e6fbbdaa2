"""Checkpoints: writing them, telling whether a model fits one, and older formats."""
