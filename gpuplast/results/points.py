"""Stress and state at the integration points, where the materials compute them."""

from dataclasses import dataclass

import numpy as np

from gpuplast.arrays import Array, HostArray
from gpuplast.assembly.layout import ElementBlock
from gpuplast.problem.problem import Problem
from gpuplast.terms.body import Body


@dataclass(frozen=True, eq=False)
class IntegrationPoints:
    """The integration points of the active cells, with a row for each, cell by cell.

    Tensors have the components xx, yy, zz, xy, yz, zx (the first four in 2D), with engineering
    shear strains. At finite strain, positions and volumes are those of the undeformed body.
    """

    positions: HostArray
    """The coordinates of the points: (points, d)."""
    cells: HostArray
    """The cell of each point, counted from 0."""
    volumes: HostArray
    stress: HostArray
    state: dict[str, HostArray]
    """The state's variables by name. Each is zero at the points whose material lacks it."""


def points_of(problem: Problem, body: Body) -> IntegrationPoints:
    """The values of the last accepted step, in new arrays on the host."""
    by_block = dict(zip(body.layout.blocks, body.solid.points, strict=True))
    blocks, regions = body.solid.present, [block.region for block in body.solid.present]
    cells = np.concatenate([np.repeat(region.cells, len(region.rule)) for region in regions])
    order = np.argsort(cells, kind="stable")

    def by_point(arrays: dict[ElementBlock, Array]) -> HostArray:
        shape = np.max([array.shape[:-1] for array in arrays.values()], axis=0).astype(int)
        whole, first = np.zeros((len(cells), *shape)), 0
        for block in blocks:
            if block in arrays:
                values = block.to_region(body.backend.to_host(arrays[block]))
                values = np.moveaxis(values.reshape(*values.shape[:-2], -1), -1, 0)
                whole[first : first + len(values), *map(slice, values.shape[1:])] = values
            first += block.point_count
        return np.asarray(whole[order])

    shown = body.solid.shown_states(body.nodal(body.accepted.displacement))
    states = {block: shown[body.layout.blocks.index(block)] for block in blocks}
    return IntegrationPoints(
        np.vstack([region.positions(problem.mesh.points) for region in regions])[order],
        cells[order],
        np.concatenate([region.volumes.ravel() for region in regions])[order],
        by_point({block: by_block[block].stress for block in blocks}),
        {
            name: by_point({block: state[name] for block, state in states.items() if name in state})
            for name in dict.fromkeys(name for state in states.values() for name in state)
        },
    )
