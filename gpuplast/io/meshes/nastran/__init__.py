"""The mesh in Nastran's bulk data. Its groups are the numbers of the properties."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from gpuplast.arrays import HostArray, rows_by_value
from gpuplast.elements import CELL_TYPES
from gpuplast.errors import InputError, located, log
from gpuplast.io.meshes.nastran.cards import Cards
from gpuplast.io.meshes.nastran.systems import KINDS, basic_points
from gpuplast.io.meshes.tags import Block, add_blocks
from gpuplast.io.orders import UPRIGHTS_FIRST
from gpuplast.mesh.builders.builder import MeshBuilder

_ELEMENTS = {
    "CBAR CBEAM CROD CTUBE": ("line", 2),
    "CTRIA3 CTRIAR CPLSTN3 CPLSTS3": ("tri", 3),
    "CTRIA6 CPLSTN6 CPLSTS6 CTRIAX CTRAX6": ("tri", 6),
    "CQUAD4 CQUADR CSHEAR CPLSTN4 CPLSTS4": ("quad", 4),
    "CQUAD8 CPLSTN8 CPLSTS8": ("quad", 8),
    "CQUAD CQUAD9 CQUADX": ("quad", 9),
    "CTETRA": ("tet", 10),
    "CPENTA": ("wedge", 15),
    "CHEXA": ("hex", 20),
}
"""For the names of some element cards: their shape, and the most nodes that one has."""
_SHAPES = {name: shape for names, shape in _ELEMENTS.items() for name in names.split()}
_OTHER_CELLS = re.compile(r"C(I?HEX|PENT|TET|PYR|QUAD|TRI|TRAX|PLST).*")
_HARMLESS = re.compile(r"GRID|GRDSET|CORD..|PARAM|PL?SOLID|PL?PLANE|SPOINT")
_MODEL_KINDS = {
    "CPLSTS": "plane-stress",
    "CTRIAX": "axisymmetric",
    "CTRAX6": "axisymmetric",
    "CQUADX": "axisymmetric",
}
_MOST_NAMED = 12


def read(path: Path) -> MeshBuilder:
    cards = Cards(path)
    named = dict(cards.by_name())
    for name, numbers in named.items():
        if name.startswith("="):
            raise cards.error(numbers[0], "replication is not supported", "Write each card out.")
        if name not in _SHAPES and _OTHER_CELLS.fullmatch(name):
            raise cards.error(
                numbers[0],
                f"{'pyramid' if 'PYR' in name else 'such'} cells as {name} are not supported",
                "Mesh the body with CTETRA, CPENTA or CHEXA, or with CTRIA and CQUAD cards.",
            )
    if "GRID" not in named:
        raise InputError(f"{path} has no GRID, so it holds no mesh. Export it again.")
    points, labels = basic_points(cards, named), cards.integers(named["GRID"], 0)
    blocks = [
        entry for name in named if name in _SHAPES for entry in _blocks(cards, name, named[name])
    ]
    with located(path):
        builder = MeshBuilder(points, labels)
        add_blocks(builder, [block for _, _, block in sorted(blocks, key=lambda b: b[0])], {})
    builder.repeats_cells = False
    top = max((block.dimension for _, _, block in blocks), default=0)
    cells = {name for _, name, block in blocks if block.dimension == top}
    builder.suggested_kind = next(
        filter(None, (_MODEL_KINDS.get(n[:6]) for n in sorted(cells))), None
    )
    _say_what_is_left_out(
        cards, {name: numbers for name, numbers in named.items() if name not in cells}
    )
    return builder


def _blocks(cards: Cards, name: str, numbers: HostArray) -> Iterator[tuple[int, str, Block]]:
    """The blocks that the cards of one name make, each after its first card and that name."""
    shape, most = _SHAPES[name]
    labels, properties = cards.integers(numbers, 0), cards.integers(numbers, 1)
    properties = np.where(cards.is_given(numbers, 1), properties, labels)
    nodes = np.column_stack([cards.integers(numbers, 2 + k) for k in range(most)])
    for count, rows in rows_by_value(np.count_nonzero(nodes, axis=1)):
        cell_type, listed = CELL_TYPES.get(f"{shape}{count}"), nodes[rows, :count]
        if not cell_type or not listed.all():
            raise cards.error(
                numbers[rows[listed.all(axis=1).argmin()]],
                f"this {name} has {count} nodes",
                "Give all its corners, and all its mid-side nodes or none.",
            )
        listed = listed[:, UPRIGHTS_FIRST.get(cell_type.name, slice(None))]
        yield (
            numbers[rows[0]],
            name,
            Block(cell_type, listed, labels[rows], {"nastran:ref": properties[rows]}),
        )


def _say_what_is_left_out(cards: Cards, others: Mapping[str, HostArray]) -> None:
    def listed(names: list[str]) -> str:
        shown = [f"{name} (line {cards.line(others[name][0])})" for name in names[:_MOST_NAMED]]
        return ", ".join(shown) + (", ..." if len(names) > _MOST_NAMED else "")

    remarks = []
    if marks := [name for name in others if name in _SHAPES]:
        remarks.append(f"shells and beams add no stiffness, and only mark groups: {listed(marks)}")
    unread = [n for n in others if n not in (*_SHAPES, *KINDS) and not _HARMLESS.fullmatch(n)]
    if unread:
        unread.sort(key=lambda name: not name.startswith(("C", "R", "MPC")))  # the stiff ones first
        remarks.append(
            "only its mesh is read, so these cards add no stiffness, support or load: "
            f"{listed(unread)}"
        )
    if remarks:
        log.warning("%s: %s.", cards.source.path.name, "; ".join(remarks))
