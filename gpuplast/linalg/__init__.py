"""Conjugate gradients, Jacobi, multigrid, direct solvers, and the choice among them."""
