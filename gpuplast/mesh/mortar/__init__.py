"""Mortar integrals: of products of shape functions, over the overlap of two meshed surfaces.

Each facet is divided into flat pieces between its nodes. The pieces of the second surface are
projected on each piece of the first and clipped to it, and each polygon gets a Gauss rule (Puso and
Laursen 2004; Puso, Laursen and Solberg 2008). The pieces only divide the domain: positions, normals
and areas at the points are those of the curved facets.
"""

from gpuplast.mesh.mortar.nodal import Integrals, integrals
from gpuplast.mesh.mortar.overlap import Overlap, overlap_of, whole_of
from gpuplast.mesh.mortar.surface import Surface

__all__ = ["Integrals", "Overlap", "Surface", "integrals", "overlap_of", "whole_of"]
