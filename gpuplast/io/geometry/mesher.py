"""Meshes of CAD files and of polygons. Gmsh makes them, and comes with the extra `mesh`."""

import json
import math
import subprocess
import sys
from collections.abc import Mapping
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpuplast import checks
from gpuplast.elements import ELEMENTS
from gpuplast.errors import InputError, located, log, under_key
from gpuplast.io.meshes import gmsh
from gpuplast.memory import free_host_memory
from gpuplast.mesh import Mesh
from gpuplast.mesh.builders.polygons import checked_polygons, snapped, warn_of_slits
from gpuplast.mesh.builders.second_order import ElementChoice
from gpuplast.mesh.refine.uniform import checked_times

_BYTES_PER_CELL = 3000  # less than any solve needs


def cad_mesh(
    path: Path, element: ElementChoice | None, merge: bool, size: float | None,
    sizes: Mapping[str, float] | None, refine: int, dimension: int | None, takes_flat: bool = False,
) -> Mesh:  # fmt: skip
    """The mesh of a STEP, IGES, BREP or .geo file. `read_mesh` explains most arguments.

    With `takes_flat`, a flat drawing needs no `dimension`.
    """
    if dimension not in (None, 2, 3):
        raise InputError(f"{checks.shown(dimension)} does not fit. Give 2 or 3.", "dimension")
    job = _job(element, size, sizes, refine)
    job |= {"file": str(path.resolve()), "merge": checks.flag(merge, "merge")}
    job |= {"dimension": dimension, "takes_flat": takes_flat}
    with located(path):
        mesh = _meshed(job, element, merge)
    if job["wants_quadrilaterals"] and {"tet4", "tet10"} & mesh.cell_counts.keys():
        raise InputError('a solid gets tetrahedra. Give "P2", or remove this key.', "element")
    return mesh


def polygon_mesh(
    polygons: Mapping[str, ArrayLike], size: float | None = None, *,
    zones: Mapping[str, ArrayLike] | None = None, sizes: Mapping[str, float] | None = None,
    element: ElementChoice | None = None, refine: int = 0,
) -> Mesh:  # fmt: skip
    """A 2D mesh of named polygons, which are joined where they meet. Each is a group.

    `zones` are polygons that may lie across those, such as a pit or a wall. The mesh follows their
    edges, and each is a group too. `sizes` gives smaller cells to some groups, by name.
    """
    with under_key("polygons"):
        layers = checked_polygons(polygons)
    with under_key("zones"):
        parts = {} if zones is None else checked_polygons(zones)
    if both := layers.keys() & parts.keys():
        raise InputError(f"{min(both)!r} names a polygon too. Give it another name.", "zones")
    # Gmsh's tolerances are absolute, so it gets a drawing of about one size, at the origin.
    corners = np.vstack(list(layers.values()))
    origin = corners.min(axis=0)
    scale = 2.0 ** math.floor(math.log2(np.ptp(corners, axis=0).max()))
    outlines = snapped(layers | parts)
    warn_of_slits({name: outlines[name] for name in layers})
    drawn = {name: ((each - origin) / scale).tolist() for name, each in outlines.items()}
    job = _job(element, size, sizes, refine, scale) | {"scale": scale, "origin": origin.tolist()}
    job |= {"polygons": {name: drawn[name] for name in layers}}
    with under_key("polygons"):
        mesh = _meshed(job | {"zones": {name: drawn[name] for name in parts}}, element, False)
    return replace(mesh, points=mesh.points * scale + origin)


def _job(
    element: ElementChoice | None, size: float | None, sizes: Mapping[str, float] | None,
    refine: int, scale: float = 1.0,
) -> dict[str, Any]:  # fmt: skip
    """What `worker.py` must know of any mesh. An `element` by region raises a linear one."""
    name = "P1" if isinstance(element, Mapping) else "P2" if element is None else element
    checks.choice(name, "element", ELEMENTS)
    if not isinstance(sizes, Mapping | None):
        raise InputError("give a size for each of some groups, as in { face_3 = 1 }.", "sizes")
    return {
        "size": None if size is None else checks.positive(size, "size") / scale,
        "sizes": {
            group: checks.positive(finer, f"sizes.{group}") / scale
            for group, finer in (sizes or {}).items()
        },
        "refine": checked_times(refine),
        "order": int(name[1]),
        "wants_quadrilaterals": name.startswith("Q"),
        "most_cells": free_host_memory() // _BYTES_PER_CELL,
    }


def _meshed(job: dict[str, Any], element: ElementChoice | None, merge: bool) -> Mesh:
    if not find_spec("gmsh"):
        raise InputError(
            'meshing it needs Gmsh. Install the extra: pip install "gpuplast[mesh]", or ".[mesh]" '
            "in its folder."
        )
    with TemporaryDirectory() as folder:
        file = Path(folder, "job.json")
        file.write_text(json.dumps(job), encoding="utf-8")
        command = [sys.executable, "-P", str(Path(__file__).with_name("worker.py")), str(file)]
        done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True)
        if (complaint := file.with_suffix(".txt")).exists():
            raise InputError(complaint.read_text(encoding="utf-8"))
        if done.returncode:
            raise InputError(_failure(done.stderr.decode(errors="replace")))
        for warning in file.with_suffix(".warnings").read_text(encoding="utf-8").splitlines():
            log.warning("%s", warning)
        builder = gmsh.read(file.with_suffix(".msh"))
    return builder.build(element if isinstance(element, Mapping) else None, merge)


def _failure(printed: str) -> str:
    """Why the process of Gmsh ended with neither a mesh nor a complaint."""
    last_line = printed.strip().rpartition("\n")[2][:200]
    if "import gmsh" in printed:
        return (
            f"Gmsh does not load ({last_line}). On Debian or Ubuntu, it needs: apt-get install "
            "libgl1 libglu1-mesa libxcursor1 libxft2 libxinerama1"
        )
    return f"Gmsh crashed on it. Repair the drawing, or try another size. {last_line}".strip()
