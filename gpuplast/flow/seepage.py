"""Steady seepage with a free surface, on the active cells."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.assembly.conduction import Conduction
from gpuplast.assembly.kinematics import Kinematics
from gpuplast.backend import Backend, graphs
from gpuplast.errors import InputError
from gpuplast.flow.conditions import WaterBoundary
from gpuplast.flow.free_surface import Dry, settled_heads
from gpuplast.mesh import CellBlock, Mesh
from gpuplast.mesh.locality import z_order


class Seepage(NamedTuple):
    heads: HostArray  # by node
    discharge: dict[str, float]  # the inflow through each named head, seepage face and drain


def solve_seepage(
    boundary: WaterBoundary, mesh: Mesh, permeabilities: Sequence[tuple[CellBlock, HostArray]],
    kinematics: Kinematics, up: HostArray, backend: Backend, solver: str,
) -> Seepage:  # fmt: skip
    """Find the heads and discharges. `permeabilities` pairs each block with values (cells, d)."""
    heights, used = mesh.points @ up, mesh.nodes_of(np.arange(mesh.cell_count))
    used = used[z_order(mesh.points[used])]
    numbers = np.full(mesh.node_count, -1, dtype=np.int32)
    numbers[used] = np.arange(len(used))
    given, outlets, owners = boundary.heads[used], boundary.outlets[used], boundary.owners[used]
    blocks = [(CellBlock(b.type, numbers[b.nodes]), values) for b, values in permeabilities]
    cells = [block.nodes for block, _ in blocks]
    parts = _unfed_parts(mesh, used, numbers, cells, boundary)
    if len(unfed := np.flatnonzero(parts >= 0)):  # a head at its lowest node keeps a part dry
        unfed = unfed[np.argsort(heights[used[unfed]], kind="stable")]
        lowest = unfed[np.unique(parts[unfed], return_index=True)[1]]
        given[lowest] = heights[used[lowest]]
    conduction = Conduction(backend, mesh.points[used], blocks, kinematics, up, solver)
    dry = Dry.of(cells, np.concatenate([values @ up**2 for _, values in blocks]), len(used))
    found, inflows = settled_heads(conduction, cells, dry, heights[used], given, outlets)
    heads, discharge = heights.copy(), dict[str, float]()
    heads[used] = found
    for index, name in enumerate(boundary.names):
        if name is not None:
            discharge[name] = discharge.get(name, 0.0) + float(inflows[owners == index].sum())
    return Seepage(heads, discharge)


def _unfed_parts(
    mesh: Mesh, used: HostArray, numbers: HostArray, cells: list[HostArray], boundary: WaterBoundary
) -> HostArray:
    """By node: the number of its part if that has no head but is tied to one that has, or −1.

    Any other part with no head is refused. Nodes go by their `numbers`, as places in `used`.
    """
    ends = np.array([
        np.concatenate([nodes[:, places].ravel() for nodes in cells])
        for places in (np.s_[1:], np.s_[:-1])
    ])  # fmt: skip
    parts, is_given = graphs.components(len(used), *ends), ~np.isnan(boundary.heads[used])
    links = [parts[numbers[np.array(faces.links)]] for faces in boundary.tied_faces]
    bodies = graphs.components(len(used), *np.hstack(links))[parts] if links else parts
    if not (is_reached := np.isin(bodies, bodies[is_given])).all():
        raise InputError(
            f"the part at {mesh.place(mesh.points[used[is_reached.argmin()]])} meets no head"
            f"{boundary.when}, and water passes only through shared nodes. Give it one. If it is "
            "meant to be dry, give one at the level of its lowest point.",
            "head",
        )
    return np.where(np.isin(parts, parts[is_given]), -1, parts)
