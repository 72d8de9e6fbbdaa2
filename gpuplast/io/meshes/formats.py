"""Reading a mesh in whatever format it has."""

import os
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from gpuplast.errors import InputError, located
from gpuplast.io.text import require_file
from gpuplast.mesh import Mesh
from gpuplast.mesh.builders.second_order import ElementChoice
from gpuplast.mesh.refine.uniform import refine_mesh

if TYPE_CHECKING:
    from gpuplast.mesh.builders.builder import MeshBuilder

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

MESH_EXTENSIONS = tuple(" ".join(_EXTENSIONS.values()).split())
CAD_EXTENSIONS = (".step", ".stp", ".iges", ".igs", ".brep", ".brp", ".geo")


def read_mesh(
    file: str | os.PathLike[str], element: ElementChoice | None = None, merge: bool = False, *,
    refine: int = 0, size: float | None = None, sizes: Mapping[str, float] | None = None,
    dimension: int | None = None,
) -> Mesh:  # fmt: skip
    """Read a Gmsh, Abaqus, Exodus, Nastran, VTU, VTK, Medit or MED file, by its extension.

    `element = "P2"` or `"Q2"` raises a linear mesh to second order, and `{"pin": "P2"}` raises
    only that region. `merge` joins coincident nodes. `refine` halves every edge that many times.

    A STEP, IGES, BREP or .geo file is meshed by Gmsh, in quadratic cells of `size`, or of the
    smaller `sizes` of some groups. There, `merge` bonds solids that touch, and a flat drawing needs
    `dimension=2`.
    """
    path = Path(file)
    require_file(path)
    if not path.stat().st_size:
        raise InputError(f"{path} is empty. Export the mesh again.")
    if path.suffix.lower() in CAD_EXTENSIONS:
        from gpuplast.io.geometry.mesher import cad_mesh

        return cad_mesh(path, element, merge, size, sizes, refine, dimension)
    for key, value in (("size", size), ("sizes", sizes), ("dimension", dimension)):
        if value is not None:
            raise InputError(f"{path.name} is a mesh already. Remove this key, or use refine.", key)
    modules = {end: module for module, listed in _EXTENSIONS.items() for end in listed.split()}
    if path.suffix.lower() not in modules:
        raise InputError(
            f"{path} is in no known mesh format. Give a file that ends in "
            f"{', '.join([*modules, *CAD_EXTENSIONS])}."
        )
    builder: MeshBuilder = import_module(f"{__package__}.{modules[path.suffix.lower()]}").read(path)
    with located(path):
        mesh = builder.build(element, merge)
    return refine_mesh(mesh, refine)
