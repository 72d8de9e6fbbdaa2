"""Geometry in: CAD files and polygons, which Gmsh meshes, and the grids of a terrain."""
