"""Making a mesh: from what a file lists, from arrays, or as a box or an L-shape."""
