"""The largest displacement, stress and plastic strain of the accepted state, and their places."""

from typing import Any

import numpy as np

from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.assembly.layout import Layout
from gpuplast.backend.tracing import Max
from gpuplast.materials import Material, voigt
from gpuplast.materials.soil import Ground
from gpuplast.mesh.geometry import map_points
from gpuplast.problem.active_cells import ActiveCells
from gpuplast.problem.problem import Problem
from gpuplast.results.fields import ACCUMULATED
from gpuplast.terms.body import Body


def is_active_node(layout: Layout, active: ActiveCells) -> HostArray:
    """The mask of the rows, in the user's order, that are nodes of the active cells."""
    rows, count = layout.whole_row_count, layout.node_count
    return np.asarray((np.arange(rows) < count) & ~active.absent_rows(rows, count))


def largest_at_points(body: Body) -> Array:
    """This rank's largest von Mises stress and plastic strain in each active element block."""
    solid, alone = body.solid, body.backend.alone()
    largest = body.backend.xp.zeros((max(len(solid.present), 1), 2))
    by_block = dict(zip(body.layout.blocks, solid.points, strict=True))
    for block, row in zip(solid.present, largest, strict=False):
        accumulated = by_block[block].state.get(ACCUMULATED)
        totals = row[:1] if accumulated is None else row
        alone.fused(_largest, by_block[block].stress, accumulated, totals=totals)
    return largest


def maxima_of(problem: Problem, body: Body, active: ActiveCells) -> dict[str, dict[str, Any]]:
    """Each maximum's `value`, and its undeformed place `at`: a node or an integration point."""
    layout, backend, mesh = body.layout, body.backend, problem.mesh
    nodal = backend.to_host(body.nodal_displacement()).reshape(-1, layout.dimension)
    is_node = is_active_node(layout, active)[layout.user_nodes]
    squares = np.where(is_node, np.einsum("ij,ij->i", nodal, nodal), -1.0)
    row = int(squares.argmax())
    found: dict[str, list[tuple[float, list[float]]]] = {"mises": [], "plastic_strain": []}
    found["displacement"] = [(max(float(squares[row]), 0.0) ** 0.5, layout.points[row].tolist())]
    for block, points in zip(layout.blocks, body.solid.points, strict=True):
        if block not in body.solid.present:
            continue
        by_name = {"mises": _mises_on_host(body, points.stress)}
        if ACCUMULATED in points.state:
            by_name["plastic_strain"] = backend.to_host(points.state[ACCUMULATED])
        for name, values in by_name.items():
            cell, point = divmod(int(values.argmax()), block.points_per_cell)
            region, at = block.region, block.region.rule.points[point : point + 1]
            nodes = region.block.nodes[block.order[cell : cell + 1]]
            place = map_points(mesh.points, region.block.type, nodes, at).ravel()
            found[name].append((float(values.max()), place.tolist()))
    of_all_ranks, maxima = backend.ranks.listed(found), {}
    for name in ("displacement", "mises", "plastic_strain"):
        value, where = max((each for one in of_all_ranks for each in one[name]), default=(0.0, []))
        maxima[name] = {"value": value, "at": where if value > 0 else None}
    return maxima


def mises_limits(problem: Problem, body: Body, active: ActiveCells) -> HostArray:
    """For each material, a von Mises stress that it is known to carry. It may be infinite.

    That is the largest at its integration points, or its yield stress if that is more.
    """
    materials, largest = problem.model.materials, np.zeros((2, len(problem.model.materials)))
    by_block = dict(zip(body.layout.blocks, body.solid.points, strict=True))
    of_blocks = body.backend.to_host(largest_at_points(body))
    for block, of_block in zip(body.solid.present, of_blocks, strict=False):
        points, owners = by_block[block], active.material_of_cell[block.region.cells]
        if owners.min() == owners.max():
            largest[:, owners[0]] = np.maximum(largest[:, owners[0]], of_block)
        elif ACCUMULATED in points.state:
            strains = body.backend.to_host(points.state[ACCUMULATED])
            for row, values in zip(
                largest, (_mises_on_host(body, points.stress), strains), strict=True
            ):
                by_cell = values.reshape(-1, block.points_per_cell).max(axis=1)
                np.maximum.at(row, owners[block.order], by_cell)
    stresses, strains = body.backend.ranks.reduce(largest, "max")
    first_yield = np.array(list(map(_first_yield, materials)))
    has_yielded = np.isinf(first_yield) & (strains > 0)  # at a stress that is not known
    return np.asarray(np.where(has_yielded, stresses, np.maximum(stresses, first_yield)))


def _first_yield(material: Material) -> float:
    """The von Mises stress at which it first yields: 0 if that varies, and infinite if unknown."""
    given, curve = (getattr(material, key, None) for key in ("yield_stress", "hardening_curve"))
    if given is None and curve is None:
        return 0.0 if isinstance(material, Ground) else np.inf
    if given is None and isinstance(curve, tuple | list):
        given = curve[0][1]
    return float(given) if isinstance(given, int | float) else 0.0


def _mises_on_host(body: Body, stress: Array) -> HostArray:
    mises = body.backend.xp.empty(stress.shape[1])
    body.backend.fused(_mises, stress, mises)
    return body.backend.to_host(mises)


def _mises(xp: Namespace, stress: Array, out: Array) -> None:
    out[...] = voigt.mises(stress)


def _largest(xp: Namespace, stress: Array, accumulated: Array) -> list[Max]:
    return [Max(each) for each in (voigt.mises(stress), accumulated) if each is not None]
