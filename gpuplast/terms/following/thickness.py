"""The change in volume of the cells of a plate, for the pressure on their edges.

With their area it gives their present thickness. The tangent has the part of the area, but not that
of the volume, which the stress changes far less.
"""

from typing import TYPE_CHECKING

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.backend import Pattern
from gpuplast.terms.finite.kinematics import VOLUME_RATIO
from gpuplast.terms.following.at_points import PointLoads

if TYPE_CHECKING:
    from gpuplast.terms.finite.solid import FiniteSolid


class Thickness:
    """Fills the `swelling` of some edges with the mean volume ratio of their `cells`."""

    def __init__(self, solid: "FiniteSolid", edges: PointLoads, cells: HostArray) -> None:
        self._solid, self._swelling, layout = solid, edges.swelling, solid.assembler.layout
        backend = self._backend = layout.backend.alone()
        at_points = np.repeat(cells, len(edges.swelling) // len(cells))
        self._by_block = {}
        for block in layout.blocks:  # a cell is in one for each of its materials
            numbers = np.full(max(cells.max(), block.region.cells.max()) + 1, -1)
            numbers[block.region.cells[block.order]] = np.arange(len(block.order))
            if (is_on := numbers[at_points] >= 0).any():
                starts, own = np.append(0, np.cumsum(is_on)), numbers[at_points][is_on]
                volumes = block.region.volumes[block.order]
                self._by_block[block] = (
                    Pattern.stored(starts, own, len(volumes)).moved(backend.to_device),
                    backend.xp.ones((1, block.points_per_cell)),
                    backend.to_device((volumes / volumes.sum(axis=1, keepdims=True)).ravel()),
                    solid.trial_volume_ratios(block),
                )

    def update(self, is_trial: bool) -> None:
        self._backend.fill(self._swelling, 0.0)
        for block, (cells, ones, shares, of_trial) in self._by_block.items():
            if block in self._solid.present:
                ratios = of_trial if is_trial else self._solid.histories[block][VOLUME_RATIO]
                given = shares, ratios.reshape(1, -1), self._swelling.reshape(-1, 1)
                self._backend.add_to_nodes(cells, ones, False, *given)
