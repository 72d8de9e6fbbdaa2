"""Geometric searches: the cell that holds a point, the nearest facet, and what lies above."""
