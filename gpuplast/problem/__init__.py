"""Resolving a model on its mesh, on the host, where every mistake in it is found."""
