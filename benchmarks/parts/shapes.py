"""Five steel parts as CAD gives them, meshed in tet10 by Gmsh. Lengths are in mm."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import gmsh

from benchmarks.cases import Case

_CASE = """\
mesh = {{ file = "{mesh}" }}
steps = {{ count = 4 }}
support = [{{ on = "{held}", ux = 0, uy = 0, uz = 0 }}, {{ name = "grip", on = "{moved}", {by} }}]

[[material]]
type = "von-mises"
young = 210000
poisson = 0.3
yield_stress = 250
isotropic_modulus = 1500
"""

_occ = gmsh.model.occ


class Part(NamedTuple):
    draw: Callable[[float], None]
    """Makes the body in Gmsh, for the given size of its cells."""
    cell_sizes: dict[str, float]
    held: str
    moved: str
    by: str


def _cut(body: int, *tools: int) -> None:
    _occ.cut([(3, body)], [(3, each) for each in tools])


def _block(_: float, is_flawed: bool = False) -> None:
    """A bearing block. A flawed one has steps of about 0.1, as an import from CAD may."""
    base = _occ.addBox(0, 0, 0, 120, 60, 20)
    boss = _occ.addCylinder(60, 0.15 if is_flawed else 5, 40, 0, 45, 0, 30)
    ((_, body),), _ = _occ.fuse([(3, base)], [(3, boss)])
    tools = [_occ.addCylinder(60, -1, 40, 0, 70, 0, 16)]
    tools += [_occ.addCylinder(x, 30, -1, 0, 0, 25, 6) for x in (14, 106)]
    if is_flawed:
        tools += [_occ.addBox(95, -1, 19.9, 30, 70, 1), _occ.addBox(-1, 59.92, -1, 40, 1, 30)]
    _cut(body, *tools)


def _slivers(size: float) -> None:
    """The flawed block, with the flat cells that Gmsh leaves when it does not optimise."""
    gmsh.option.setNumber("Mesh.Optimize", 0)
    _block(size, is_flawed=True)


def _notch(size: float) -> None:
    """A notched bar, whose cells shrink 28 times towards the notch."""
    _cut(_occ.addBox(0, 0, 0, 160, 50, 20), _occ.addCylinder(80, 50, -1, 0, 0, 22, 1.5))

    def size_at(_dimension: int, _tag: int, x: float, y: float, *_: float) -> float:
        distance = abs(math.hypot(x - 80, y - 50) - 1.5)
        return size * min((0.5 + 0.42 * distance) / 14, 1)

    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
    gmsh.model.mesh.setSizeCallback(size_at)


def _ring(_: float) -> None:
    """Three quarters of a ring of wire, 8 thick and 720 long."""
    _occ.addTorus(0, 0, 0, 153, 4, angle=1.5 * math.pi)


def _housing(_: float) -> None:
    """An open box of sheet, 1.5 thick, with one flat cell through the wall."""
    outside, inside = _occ.addBox(0, 0, 0, 240, 120, 70), _occ.addBox(1.5, 1.5, 1.5, 237, 117, 70)
    _cut(outside, inside, *(_occ.addCylinder(x, -5, 35, 0, 130, 0, 16) for x in (60, 170)))


def _sizes(tiny: float, small: float, large: float) -> dict[str, float]:
    """The cell sizes for a few thousand unknowns, about 40,000 and about 400,000."""
    return {"tiny": tiny, "small": small, "large": large}


PARTS = {
    "block": Part(_block, _sizes(18, 5.45, 2.3), "x == 0", "x == 120", "uz = 0.7"),
    "notch": Part(_notch, _sizes(40, 12.5, 5.05), "x == 0", "x == 160", "ux = 0.16"),
    "slivers": Part(_slivers, _sizes(18, 5.45, 2.3), "x == 0", "x == 120", "uz = 0.7"),
    "ring": Part(_ring, _sizes(9, 3.1, 1.3), "y == 0 and x > 0", "x == 0 and y < 0", "uz = 75"),
    "housing": Part(_housing, _sizes(40, 9.6, 2.9), "x == 0", "x == 240 and y == 0", "uz = 12"),
}


def write_case(name: str, size: str, folder: Path) -> Case:
    """Mesh one of the `PARTS` at one of its `cell_sizes`, and write its case beside the mesh."""
    part, mesh = PARTS[name], folder / f"{name}-{size}.msh"
    options = {"MeshSizeMax": part.cell_sizes[size], "ElementOrder": 2, "SecondOrderLinear": 1}
    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        part.draw(part.cell_sizes[size])
        _occ.synchronize()
        for key, value in (options | {"Binary": 1}).items():
            gmsh.option.setNumber(f"Mesh.{key}", value)
        gmsh.model.addPhysicalGroup(3, [tag for _, tag in gmsh.model.getEntities(3)])
        gmsh.model.mesh.generate(3)
        gmsh.write(str(mesh))
    finally:
        gmsh.finalize()
    text = _CASE.format(mesh=mesh.name, held=part.held, moved=part.moved, by=part.by)
    mesh.with_suffix(".toml").write_text(text, encoding="utf-8")
    return Case(name, mesh.with_suffix(".toml"))
