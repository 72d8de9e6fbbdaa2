"""Finding the zero-energy modes that reduced integration leaves in a mesh.

A wedge with two points resists no twist, and a quadratic quadrilateral or brick with two points
an axis has hourglass modes. Neighbours at the sides suppress all those, so only cells that stand
alone or in a single row are examined. Inverse iteration then finds the motion that strains their
own points least, compared with the strain under the finest rule.
"""

from typing import Any

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.elements import Rule
from gpuplast.mesh import CellBlock
from gpuplast.mesh.geometry import gradients, point_volumes
from gpuplast.mesh.quality import name_cells
from gpuplast.problem.problem import Problem
from gpuplast.problem.stages import ResolvedStage

_DEFICIENT_RULES = {("wedge6", 2), ("quad8", 4), ("hex20", 8)}
_NO_ENERGY = 1e-6  # of that under the finest rule
_MOST_EXAMINED = 2000  # cells of one type, which bounds the memory


def describe_spurious_mode(problem: Problem) -> str:
    """A message on a mode that nothing holds in some stage. It is empty if there is none."""
    if problem.kinematics.axisymmetric:  # the hoop strain resists the mode
        return ""
    formulations = problem.formulations
    for place, formulation in enumerate(formulations.listed):
        cell_type = formulation.cell_type
        if (cell_type.name, formulation.point_count) not in _DEFICIENT_RULES:
            continue
        cells = np.flatnonzero(formulations.of_cell == place)
        if len(loose := _loose_cells(problem, cells, formulation.rule)):
            motion = "twist" if cell_type.shape == "wedge" else "change shape"
            return (
                f"With {formulation.point_count} integration points, {cell_type.name} cells that "
                f"have no neighbours at their sides can {motion} with no strain. Nothing resists "
                f"that zero-energy mode in {name_cells(problem.mesh, loose, 3)}. Mesh that part "
                f"with two or more cells across. Or set quadrature = {cell_type.rule_sizes[0]}."
            )
    return ""


def _loose_cells(problem: Problem, cells: HostArray, rule: Rule) -> HostArray:
    """Those of the `cells`, all of one type, that a zero-energy mode deforms."""
    mesh, examined = problem.mesh, set[object]()
    for active in dict.fromkeys(stage.active for stage in problem.stages.listed):
        valence = sum(
            np.bincount(block.nodes.ravel(), minlength=mesh.node_count)
            for block in active.mesh.blocks
        )
        for numbers, block in mesh.split(cells[active.present[cells]]):
            sharing = np.asarray(valence)[block.nodes[:, : block.type.corner_count]]
            is_lone = (sharing <= 2).all(axis=1) | ((sharing == 1).sum(axis=1) >= 3)
            if not len(lone := np.flatnonzero(is_lone)[:_MOST_EXAMINED]):
                continue
            row = CellBlock(block.type, block.nodes[lone])
            is_own = np.bincount(row.nodes.ravel(), minlength=mesh.node_count) == valence
            is_own &= np.asarray(valence) > 0
            nodes = np.flatnonzero(is_own & ~_is_linked(problem))
            for stage in (each for each in problem.stages.listed if each.active is active):
                entries = _movable_entries(stage, nodes)
                if not len(entries) or (key := (active, entries.tobytes())) in examined:
                    continue
                examined.add(key)
                if (is_deformed := _deformed_by_mode(problem, stage, row, rule, entries)).any():
                    return np.asarray(numbers[lone[is_deformed]])
    return cells[:0]


def _is_linked(problem: Problem) -> HostArray:
    """Whether a constraint or a spring acts on each node, which then counts as held."""
    is_linked, d = np.zeros(problem.nodes.shape[0], dtype=bool), problem.mesh.dimension
    if (dependencies := problem.stages.dependencies()) is not None:
        pairs = np.array(dependencies.nonzero()) // d
        is_linked[pairs[:, pairs[0] != pairs[1]]] = True
    if (incidence := problem.stages.constraints.incidence()) is not None:
        is_linked[incidence.nonzero()[1]] = True
    return is_linked[: problem.mesh.node_count]


def _movable_entries(stage: ResolvedStage, nodes: HostArray) -> HostArray:
    """The entries of those nodes that are not held at zero: a moving support may drive a mode."""
    can_move, d = stage.free[nodes], stage.free.shape[1]
    for displacement in stage.holds.displacements.values():
        can_move = can_move | (displacement[nodes] != 0)
    return np.asarray((nodes[:, None] * d + np.arange(d))[can_move])


def _deformed_by_mode(
    problem: Problem, stage: ResolvedStage, block: CellBlock, rule: Rule, entries: HostArray
) -> HostArray:
    """Which cells a zero-energy mode of those entries deforms. None are, if there is no mode."""
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import splu

    strains = [_strains(problem, block, each) for each in (rule, block.type.finest_rule)]
    if stage.elimination:
        strains = [each @ stage.elimination.frames.T for each in strains]
    own, finest = (each.tocsc()[:, entries] for each in strains)
    energy = finest.T @ finest
    # The last term keeps rigid motions, which have neither energy, from making it singular.
    shifted = own.T @ own + _NO_ENERGY**1.5 * energy + diags_array(1e-13 * energy.diagonal())
    factor, mode = splu(shifted.tocsc()), np.random.default_rng(0).normal(size=len(entries))
    for _ in range(3):
        mode = factor.solve(energy @ mode)
        mode /= np.abs(mode).max()
    by_cell = ((finest @ mode) ** 2).reshape(len(block), -1).sum(axis=1)
    has_no_energy = ((own @ mode) ** 2).sum() < _NO_ENERGY * by_cell.sum()
    return np.asarray(has_no_energy & (by_cell > _NO_ENERGY * by_cell.max()))


def _strains(problem: Problem, block: CellBlock, rule: Rule) -> Any:
    """The sparse matrix from u to the strains at a rule's points, weighted for the L² norm."""
    from scipy.sparse import csr_array

    points, d = problem.mesh.points, problem.mesh.dimension
    weights = np.sqrt(np.abs(point_volumes(points, block.type, block.nodes, rule)))
    slopes = gradients(points, block.type, block.nodes, rule.points) * weights[..., None, None]
    i, j = np.triu_indices(d)
    # By cell, point, component of strain, the term ∂u_i/∂x_j or ∂u_j/∂x_i, and node.
    values = np.moveaxis(slopes[..., np.column_stack([j, i])], 2, -1)
    columns = block.nodes[:, None, None, None] * np.int64(d) + np.column_stack([i, j])[..., None]
    rows = np.arange(values.size) // (2 * block.type.node_count)
    places = rows, np.broadcast_to(columns, values.shape).ravel()
    return csr_array((values.ravel(), places), shape=(rows[-1] + 1, problem.nodes.size))
