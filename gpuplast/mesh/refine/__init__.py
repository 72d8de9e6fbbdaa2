"""Refining a mesh by bisection."""
