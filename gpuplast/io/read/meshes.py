"""Reading a mesh in whatever format it has."""

import os
from pathlib import Path

from gpuplast.errors import InputError, located
from gpuplast.io.read.abaqus import read_abaqus
from gpuplast.io.read.formats import read_other
from gpuplast.io.read.gmsh import read_gmsh
from gpuplast.io.read.text import require_file
from gpuplast.mesh import Mesh

_OWN_READERS = {".msh": read_gmsh, ".msh2": read_gmsh, ".msh4": read_gmsh, ".inp": read_abaqus}


def read_mesh(
    file: str | os.PathLike[str], element: str | None = None, merge: bool = False
) -> Mesh:
    """Read a Gmsh, Abaqus, Exodus, Nastran, VTU, VTK, Medit or MED file, by its extension.

    `element = "P2"` or `"Q2"` raises a linear mesh to second order. `merge` joins coincident nodes.
    """
    path = Path(file)
    require_file(path)
    if not path.stat().st_size:
        raise InputError(f"{path} is empty. Export the mesh again.")
    builder = _OWN_READERS.get(path.suffix.lower(), read_other)(path)
    with located(path):
        return builder.build(element, merge)
