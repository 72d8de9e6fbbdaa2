"""Equilibrium without convexity: Newton's method, stability, and path following."""
