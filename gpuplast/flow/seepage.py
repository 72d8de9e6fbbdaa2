"""Steady seepage with a free surface, on the active cells."""

from collections.abc import Sequence
from contextlib import nullcontext, suppress
from typing import NamedTuple

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.assembly.conduction import Conduction
from gpuplast.assembly.kinematics import Kinematics
from gpuplast.backend import Backend, graphs
from gpuplast.errors import EmptySelectionError, InputError, under_key
from gpuplast.flow.free_surface import Dry, settled_heads
from gpuplast.formula import evaluate
from gpuplast.mesh import CellBlock, Mesh
from gpuplast.mesh.locality import z_order
from gpuplast.mesh.selection import select_nodes
from gpuplast.model.ground import Water


class Seepage(NamedTuple):
    heads: HostArray  # by node
    discharge: dict[str, float]  # the inflow through each named head


def solve_seepage(
    water: Water, mesh: Mesh, permeabilities: Sequence[tuple[CellBlock, HostArray]],
    kinematics: Kinematics, up: HostArray, backend: Backend, solver: str,
) -> Seepage:  # fmt: skip
    """Find the heads and discharges. `permeabilities` pairs each block with values (cells, d)."""
    heights, used = mesh.points @ up, mesh.nodes_of(np.arange(mesh.cell_count))
    used = used[z_order(mesh.points[used])]
    numbers = np.full(mesh.node_count, -1, dtype=np.int32)
    numbers[used] = np.arange(len(used))
    given, owners = _given_heads(water, mesh, heights, numbers >= 0)
    may_seep = np.zeros(mesh.node_count, dtype=bool)
    has_inactive_nodes = len(used) < mesh.node_count  # then a selection may be empty
    for face in checks.listed(water.seepage_face):
        with (
            under_key("seepage_face"),
            suppress(EmptySelectionError) if has_inactive_nodes else nullcontext(),
        ):
            may_seep[select_nodes(mesh, face)] = True
    blocks = [(CellBlock(b.type, numbers[b.nodes]), values) for b, values in permeabilities]
    cells = [block.nodes for block, _ in blocks]
    _require_heads(mesh, used, cells, owners[used] >= 0)
    conduction = Conduction(backend, mesh.points[used], blocks, kinematics, up, solver)
    dry = Dry.of(cells, np.concatenate([values @ up**2 for _, values in blocks]), len(used))
    found, inflows = settled_heads(
        conduction, cells, dry, heights[used], given[used], (may_seep & (owners < 0))[used]
    )
    heads, discharge = heights.copy(), dict[str, float]()
    heads[used] = found
    for index, head in enumerate(water.head):
        if head.name is not None:
            total = float(inflows[owners[used] == index].sum())
            discharge[head.name] = discharge.get(head.name, 0.0) + total
    return Seepage(heads, discharge)


def _given_heads(
    water: Water, mesh: Mesh, heights: HostArray, is_used: HostArray
) -> tuple[HostArray, HostArray]:
    """For each node, its prescribed head or NaN, and the entry of `water.head` for it or −1."""
    given, owners = np.full(mesh.node_count, np.nan), np.full(mesh.node_count, -1)
    for index, head in enumerate(water.head):
        with (
            under_key(f"head[{index}]"),
            nullcontext() if is_used.all() else suppress(EmptySelectionError),
        ):
            with under_key("on"):
                nodes = select_nodes(mesh, head.on)
            with under_key("value"):
                values = evaluate(head.value, mesh.points[nodes], mesh.slack)
            if head.name is not None:
                checks.text(head.name, "name")
            if not (is_wet := heights[nodes] <= values + mesh.slack).any():
                raise InputError(
                    f"all its nodes lie above it, the lowest at {heights[nodes].min():g}. Give the "
                    "level of the water, not its depth or its pressure.",
                    "value",
                )
            nodes, values = nodes[is_wet & is_used[nodes]], values[is_wet & is_used[nodes]]
            if (differs := np.abs(given[nodes] - values) > mesh.slack).any():
                node = nodes[differs.argmax()]
                raise InputError(
                    f"it contradicts head[{owners[node]}] at {mesh.place(mesh.points[node])}. "
                    "Leave the shared nodes out of one selection."
                )
            given[nodes], owners[nodes] = values, np.where(owners[nodes] < 0, index, owners[nodes])
    return given, owners


def _require_heads(
    mesh: Mesh, used: HostArray, cells: list[HostArray], is_given: HostArray
) -> None:
    """Refuse a connected piece of the mesh on which no head is prescribed."""
    ends = [
        np.concatenate([nodes[:, places].ravel() for nodes in cells])
        for places in (np.s_[1:], np.s_[:-1])
    ]
    bodies = graphs.components(len(used), *ends)
    if not (is_fed := np.isin(bodies, bodies[is_given])).all():
        raise InputError(
            f"the part at {mesh.place(mesh.points[used[is_fed.argmin()]])} meets no head, and "
            "water passes only through shared nodes. Give it one.",
            "head",
        )
