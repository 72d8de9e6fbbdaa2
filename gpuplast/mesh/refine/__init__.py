"""Refining a mesh everywhere, or by bisection where it is marked."""
