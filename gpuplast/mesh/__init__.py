"""Points, blocks of cells and groups; structured meshes; boundaries; selections."""

from gpuplast.mesh.mesh import CellBlock, Group, Mesh

__all__ = ["CellBlock", "Group", "Mesh"]
