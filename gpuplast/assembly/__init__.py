"""Strains, internal forces, stiffness, loads and nodal recovery."""
