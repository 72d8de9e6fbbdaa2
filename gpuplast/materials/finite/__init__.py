"""Finite strain at a point: the strain that a law gets, and what becomes of its answer."""
