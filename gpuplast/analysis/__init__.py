"""The model, Newton's method, load stepping and the searches for collapse."""
