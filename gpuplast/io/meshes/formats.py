"""Reading a mesh in whatever format it has."""

import os
from importlib import import_module
from pathlib import Path

from gpuplast.errors import InputError, located
from gpuplast.io.text import require_file
from gpuplast.mesh import Mesh
from gpuplast.mesh.builders.builder import MeshBuilder
from gpuplast.mesh.builders.second_order import ElementChoice

_EXTENSIONS = {
    "gmsh": ".msh .msh2 .msh4",
    "abaqus": ".inp",
    "exodus": ".e .exo .ex2 .exii .g .gen",
    "nastran": ".bdf .nas .fem .dat",
    "vtk": ".vtu .vtk",
    "medit": ".mesh .meshb",
    "med": ".med",
}
"""The extensions of files, by the module whose `read(path)` reads them."""


def read_mesh(
    file: str | os.PathLike[str], element: ElementChoice | None = None, merge: bool = False
) -> Mesh:
    """Read a Gmsh, Abaqus, Exodus, Nastran, VTU, VTK, Medit or MED file, by its extension.

    `element = "P2"` or `"Q2"` raises a linear mesh to second order, and `{"pin": "P2"}` raises
    only that region. `merge` joins coincident nodes.
    """
    path = Path(file)
    require_file(path)
    if not path.stat().st_size:
        raise InputError(f"{path} is empty. Export the mesh again.")
    modules = {end: module for module, listed in _EXTENSIONS.items() for end in listed.split()}
    if path.suffix.lower() not in modules:
        raise InputError(
            f"{path} is in no known mesh format. Give a file that ends in {', '.join(modules)}."
        )
    builder: MeshBuilder = import_module(f"{__package__}.{modules[path.suffix.lower()]}").read(path)
    with located(path):
        return builder.build(element, merge)
