"""Solving the linear equations of the mixed form, which `terms/mixed/` describes."""
