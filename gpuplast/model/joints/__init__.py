"""Joints between parts: how ties are averaged, and the bolts and cuts that split the mesh."""
